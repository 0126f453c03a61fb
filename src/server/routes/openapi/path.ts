export interface Capture {
  /** `*` for the rest of the path. */
  name: string
  /** What it must fit, as an anchored regular expression. */
  pattern: string | undefined
}

/** A route's `path`, taken apart. A capture stands between each two `texts`, which are percent-encoded. */
export interface RoutePath {
  texts: string[]
  captures: Capture[]
}

/** The start of a capture, as find-my-way reads one, or an escaped colon. */
const MARK = /::|:([^(./-]*)|\*$/

export function readPath(path: string): RoutePath {
  const read: RoutePath = { texts: [], captures: [] }
  let text = ''
  let rest = path.replace(/(.)\/$/, '$1')
  for (let mark = MARK.exec(rest); mark; mark = MARK.exec(rest)) {
    text += rest.slice(0, mark.index)
    rest = rest.slice(mark.index + mark[0].length)
    if (mark[0] === '::') {
      text += ':'
      continue
    }
    const group = groupAtStartOf(rest)
    const source = group.slice(1, -1).replace(/^\^|(?<!\\)\$$/g, '')
    read.texts.push(encodeURI(text))
    read.captures.push({ name: mark[1] ?? '*', pattern: group ? `^(?:${source})$` : undefined })
    text = ''
    rest = rest.slice(group.length)
  }
  read.texts.push(encodeURI(text + rest))
  return read
}

/** With its parentheses. Empty where the text does not start with one. */
function groupAtStartOf(text: string): string {
  let depth = 0
  for (const { 0: token, index } of text.startsWith('(') ? text.matchAll(/\\.|[()]/g) : []) {
    if (token === '(') depth++
    if (token === ')' && --depth === 0) return text.slice(0, index + 1)
  }
  return ''
}

/** As OpenAPI writes a path, with these names for its captures. */
export function templateOf({ texts }: RoutePath, names: readonly string[]): string {
  return texts.map((text, at) => (at === 0 ? text : `{${names[at - 1]}}${text}`)).join('')
}
