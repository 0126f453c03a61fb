import { WeftError } from '../../core/errors.ts'
import { type Fields, isMissing } from '../../core/values.ts'
import type { Message, OutgoingHeaders } from '../call.ts'
import { setHeader, whyUnsettable } from '../header-rules.ts'
import { type BodyParts, encodeBody } from './body.ts'
import { encodeText, writeQuery } from './query-string.ts'

/** An HTTP request in plain values. All but the path is escaped here. */
export interface RestParts extends BodyParts {
  method: string
  /** Already encoded. */
  path: string
  query: Fields | undefined
  /** A value that is `undefined` takes away a header of that name that the upstream's rules gave. */
  headers: Fields | undefined
  cookies: Fields | undefined
}

/** `common` are the headers from the upstream's rules, which those in `parts` overrule. */
export function restMessage(parts: RestParts, common: OutgoingHeaders): Message {
  const query = parts.query ? writeQuery(parts.query, parts.style) : ''
  const path = query ? `${parts.path}?${query}` : parts.path
  const { method } = parts
  if (!parts.headers && !parts.cookies && parts.body === undefined) {
    return { method, path, headers: common, body: undefined }
  }

  const headers = { ...common }
  const { type, body } = encodeBody(parts)
  // A content type that the upstream has for all its calls is its name for JSON, and says nothing of a form.
  if (parts.encoding !== 'JSON') delete headers['content-type']
  if (type) headers['content-type'] ??= type
  for (const [name, value] of Object.entries(parts.headers ?? {})) {
    const why = whyUnsettable(name)
    if (why) throw new WeftError('BAD_USER_INPUT', `Cannot call the upstream: ${why}.`)
    setHeader(headers, name.toLowerCase(), value)
  }
  if (parts.cookies) setHeader(headers, 'cookie', withCookies(headers.cookie, parts.cookies))
  return { method, path, headers, body }
}

/** A cookie that the binding names is never the client's, even where the binding has no value for it. */
function withCookies(forwarded: string | undefined, cookies: Fields): string | undefined {
  const isOthers = (pair: string): boolean => pair !== '' && !Object.hasOwn(cookies, pair.split('=')[0]?.trim() ?? '')
  const kept = (forwarded ?? '').split(/; */).filter(isOthers)
  const own = Object.entries(cookies)
    .filter(([, value]) => !isMissing(value))
    .map(([name, value]) => `${encodeText(name)}=${encodeText(value)}`)
  return [...kept, ...own].join('; ') || undefined
}
