import type { PathPattern } from './path-pattern.ts'

/** Finds the few entries whose patterns start as a path does, so that a request need not try every route. */
export class PrefixIndex<Entry extends { pattern: PathPattern }> {
  readonly #branches = new Map<string, PrefixIndex<Entry>>()
  /** Its own and those of every shorter prefix, in the order in which they were added. */
  readonly #entries: Entry[]

  constructor(inherited: readonly Entry[] = []) {
    this.#entries = [...inherited]
  }

  add(entry: Entry, depth = 0): void {
    const { segments, verb } = entry.pattern
    // A verb is part of the request's last segment.
    const segment = verb && depth === segments.length - 1 ? undefined : segments[depth]
    if (segment?.kind !== 'literal') {
      this.#entries.push(entry)
      for (const branch of this.#branches.values()) branch.add(entry, Number.POSITIVE_INFINITY)
      return
    }
    const branch = this.#branches.get(segment.text) ?? new PrefixIndex(this.#entries)
    this.#branches.set(segment.text, branch)
    branch.add(entry, depth + 1)
  }

  /** `path` is normalised. It throws where that is not correctly percent-encoded. */
  candidatesFor(path: string, start = 1): readonly Entry[] {
    if (this.#branches.size === 0 || start >= path.length) return this.#entries
    const slash = path.indexOf('/', start)
    const end = slash < 0 ? path.length : slash
    const segment = path.slice(start, end)
    const branch = this.#branches.get(segment.includes('%') ? decodeURIComponent(segment) : segment)
    return branch ? branch.candidatesFor(path, end + 1) : this.#entries
  }
}
