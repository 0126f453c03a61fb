const NEEDS_NORMALISING = /[%#\\]|\/[/.]|^[^/]/
const ORIGIN = /^https?:\/\/([^/?]*)/i
const UNRESERVED = /[\w.~-]/
const STRAY_PERCENT = /%(?![\da-f]{2})/i

/** Splits a request's target into its normalised path and its query. */
export function splitTarget(target: string): { path: string; search: string } {
  const mark = target.indexOf('?')
  const path = mark < 0 ? target : target.slice(0, mark)
  return {
    path: NEEDS_NORMALISING.test(path) ? normalisePath(path) : path,
    search: mark < 0 ? '' : target.slice(mark + 1),
  }
}

/** The host of a target that is a whole URL. It overrules the `Host` header (RFC 9112, section 3.2.2). */
export function hostIn(target: string): string | undefined {
  return target.startsWith('/') ? undefined : ORIGIN.exec(target)?.[1]?.replace(/^.*@/, '')
}

/** RFC 3986, section 6.2.2, and no empty segments: every spelling of a path gives the same one, before anything looks at it. */
function normalisePath(written: string): string {
  // Backends differ on what these two mean in a path, unless they are encoded.
  const plain = written.replace(ORIGIN, '').replace(/[#\\]/g, encodeURIComponent)
  // Decoding beside a stray "%" could spell a new escape. Such a path is refused, so no ".." may take the "%" away.
  if (STRAY_PERCENT.test(plain)) return plain.replace(/^\/*/, '/')
  const path = plain.replace(/%[\da-f]{2}/gi, normaliseEscape)
  const segments: string[] = []
  for (const segment of path.split('/')) {
    if (segment === '..') segments.pop()
    else if (segment !== '' && segment !== '.') segments.push(segment)
  }
  const endsInSlash = segments.length > 0 && /\/\.{0,2}$/.test(path)
  return `/${segments.join('/')}${endsInSlash ? '/' : ''}`
}

function normaliseEscape(escaped: string): string {
  const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16))
  return UNRESERVED.test(character) ? character : escaped.toUpperCase()
}

/** Whether `path` is `builtIn`, with or without a slash at its end. */
export function isPath(path: string, builtIn: string): boolean {
  return path === builtIn || (path.length === builtIn.length + 1 && path === `${builtIn}/`)
}
