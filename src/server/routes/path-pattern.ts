/** A `literal` has its decoded text. A `partial` takes some segments, `one` any segment, and `rest` any number of them. */
export type Segment = { kind: 'literal' | 'partial'; text: string } | { kind: 'one' | 'rest' }

/** The paths that a route takes, whether it was written as a `path` or as a gRPC rule's template. */
export interface PathPattern {
  segments: readonly Segment[]
  /** What the last segment ends in, from its colon on, as in `/books/7:archive`. Empty where there is none. */
  verb: string
}

/** Reads a route's `path`, in which `::` is a colon. */
export function patternOfPath(path: string): PathPattern {
  const [, before = path, verb = ''] = /^(.*?[^/]):(:[^/*()]+)\/?$/.exec(path) ?? []
  return { segments: before.split('/').filter(Boolean).flatMap(segmentsOf), verb: verb.replaceAll('::', ':') }
}

function segmentsOf(text: string): Segment[] {
  if (text === '*') return [{ kind: 'rest' }]
  if (text.endsWith('*')) return [{ kind: 'partial', text }, { kind: 'rest' }]
  if (/^:[^:(.-]*$/.test(text)) return [{ kind: 'one' }]
  if (text.replaceAll('::', '').includes(':')) return [{ kind: 'partial', text }]
  return [{ kind: 'literal', text: text.replaceAll('::', ':') }]
}

/** A pattern that has ended beats a `rest` that takes nothing. */
const RANKS = { literal: 0, partial: 1, one: 2, end: 3, rest: 4 }

/** For two patterns that take the same path: negative where `a` is the more specific, and 0 where neither is. */
export function compareSpecificity(a: PathPattern, b: PathPattern): number {
  let difference = b.verb.length - a.verb.length
  for (let at = 0; difference === 0 && at < Math.max(a.segments.length, b.segments.length); at++) {
    difference = RANKS[a.segments[at]?.kind ?? 'end'] - RANKS[b.segments[at]?.kind ?? 'end']
  }
  return difference
}

/** Equal for patterns that differ only in the names of what they capture. */
export function keyOfPattern({ segments, verb }: PathPattern): string {
  return JSON.stringify([segments, verb])
}

/** Whether some path fits both. It errs on the side of a yes: a `partial` counts as fitting any segment. */
export function mayOverlap(a: PathPattern, b: PathPattern): boolean {
  return canEndIn(a, b.verb) && canEndIn(b, a.verb) && segmentsOverlap(a.segments, b.segments)
}

function canEndIn(pattern: PathPattern, verb: string): boolean {
  const last = pattern.segments.at(-1)
  if (last?.kind === 'literal') return (last.text + pattern.verb).endsWith(verb)
  return pattern.verb.endsWith(verb) || verb.endsWith(pattern.verb)
}

function segmentsOverlap([a, ...moreA]: readonly Segment[], [b, ...moreB]: readonly Segment[]): boolean {
  if (a?.kind === 'rest' || b?.kind === 'rest') return true
  if (!a || !b) return a === b
  // What follows a colon in one may be the verb of the other.
  const differ = a.kind === 'literal' && b.kind === 'literal' && a.text.split(':')[0] !== b.text.split(':')[0]
  return !differ && segmentsOverlap(moreA, moreB)
}
