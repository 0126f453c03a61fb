import type { PathPattern, Segment } from '../path-pattern.ts'

/** A path template of `google/api/http.proto`, such as `/v1/{book.name=books/**}:archive`. */
export interface PathTemplate extends PathPattern {
  variables: readonly Variable[]
  /** The index of its `**`, or -1. */
  restAt: number
}

/** It holds the template's segments from `start` up to `end`. */
interface Variable {
  name: string
  start: number
  end: number
}

const VARIABLE = /^\{([A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)(?:=([^{}]*))?\}$/
const LITERAL = /^[^\s{}*?#]+$/
const VERB = /^:[\w.~!$&'()+,;=:@-]+$/

/** It throws an error that says what is wrong. As in grpc-gateway, segments may follow a `**`. */
export function parseTemplate(written: string): PathTemplate {
  if (!written.startsWith('/')) throw new Error('it must start with "/"')
  if (/[{}]/.test(written.replace(/\{[^{}]*\}/g, ''))) throw new Error('its braces must pair up, and not be nested')
  const [, path = written, verb = ''] = /^(.*?)(:[^/{}]*)$/.exec(written) ?? []
  if (verb && !VERB.test(verb)) throw new Error(`"${verb}" is not a verb`)

  const parts = path.split(/\/(?![^{]*\})/).slice(1)
  if (!verb && parts.at(-1) === '') parts.pop()
  const segments: Segment[] = []
  const variables: Variable[] = []
  for (const part of parts) {
    const [, name, inner = '*'] = VARIABLE.exec(part) ?? []
    const start = segments.length
    segments.push(...(name ? inner.split('/') : [part]).map(parseSegment))
    if (variables.some((other) => other.name === name)) throw new Error(`it captures "${name}" twice`)
    if (name) variables.push({ name, start, end: segments.length })
  }

  const kinds = segments.map(({ kind }) => kind)
  if (kinds.indexOf('rest') !== kinds.lastIndexOf('rest')) throw new Error('it can have only one "**"')
  return { segments, verb, variables, restAt: kinds.indexOf('rest') }
}

function parseSegment(written: string): Segment {
  if (written === '*') return { kind: 'one' }
  if (written === '**') return { kind: 'rest' }
  const text = LITERAL.test(written) ? decoded(written) : undefined
  if (written === '' || text === '.' || text === '..') throw new Error('it has an empty, "." or ".." segment')
  if (text === undefined) throw new Error(`"${written}" is not "*", "**", plain text or a {variable}`)
  return { kind: 'literal', text }
}

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text)
  } catch {
    return undefined
  }
}

/** The segments of a request's normalised path, still encoded, or `undefined` where they cannot be decoded. */
export function splitPath(path: string): string[] | undefined {
  return path.includes('%') && decoded(path) === undefined ? undefined : path.split('/').filter(Boolean)
}

/** The decoded value of each variable, if the path fits. */
export function matchTemplate(template: PathTemplate, path: readonly string[]): Record<string, string> | undefined {
  const { segments, verb, variables, restAt } = template
  const surplus = path.length - segments.length
  if (restAt < 0 ? surplus !== 0 : surplus < -1) return undefined
  const given = verb ? withoutVerb(path, verb) : path
  if (!given) return undefined

  // What comes after a `**` is shifted by the segments that it took.
  const inPath = (at: number): number => (at > restAt ? at + surplus : at)
  const fits = (segment: Segment, at: number): boolean =>
    segment.kind !== 'literal' || segment.text === decodeSegment(given[inPath(at)] ?? '')
  if (!segments.every(fits)) return undefined

  const values = variables.map(({ name, start, end }) => {
    const text = given.slice(inPath(start), inPath(end)).join('/')
    const isOneSegment = end === start + 1 && start !== restAt
    // In a value of several segments, an escaped slash has to stay apart from those between them.
    return [name, isOneSegment ? decodeSegment(text) : text.split('%2F').map(decodeSegment).join('%2F')]
  })
  return Object.fromEntries(values)
}

/** A verb must not hide a segment that normalising would have taken out. */
function withoutVerb(path: readonly string[], verb: string): readonly string[] | undefined {
  const last = path.at(-1)
  if (!last?.endsWith(verb)) return undefined
  const before = last.slice(0, -verb.length)
  return /^\.{0,2}$/.test(before) ? undefined : path.with(-1, before)
}

function decodeSegment(text: string): string {
  return text.includes('%') ? decodeURIComponent(text) : text
}
