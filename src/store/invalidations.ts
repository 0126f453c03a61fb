import { EVERYTHING } from './store.ts'

/** What a shared store's log has after some position. Positions only grow. */
export interface News {
  head: number
  /** The log has forgotten all up to here. */
  floor: number
  /** Each tag with the position of its last invalidation, oldest first. */
  tags: [string, number][]
}

const MOST_TAGS = 100_000

/**
 * When each tag was last invalidated. Nothing is deleted from a cache: an entry is judged by this when it is read. So an
 * invalidation costs the same however many entries it ends, and in whichever tier or process they are.
 */
export class Invalidations {
  head = 0
  /** Of what happened up to here nothing is known, so no older entry can be trusted. */
  #floor = 0
  /** Oldest first. */
  readonly #positions = new Map<string, number>()

  holds(tags: readonly string[], stamp: number): boolean {
    return stamp >= this.#floor && tags.every((tag) => (this.#positions.get(tag) ?? 0) <= stamp)
  }

  add(tags: readonly string[]): void {
    this.head++
    for (const tag of tags) this.#note(tag, this.head)
  }

  /** `cursor` is the position that the news was asked for. */
  learn({ head, floor, tags }: News, cursor: number): void {
    if (floor > cursor) this.#floor = Math.max(this.#floor, floor)
    for (const [tag, position] of tags) this.#note(tag, position)
    this.head = Math.max(this.head, head)
  }

  #note(tag: string, position: number): void {
    if (tag === EVERYTHING) this.#floor = Math.max(this.#floor, position)
    if (position <= (this.#positions.get(tag) ?? 0)) return
    this.#positions.delete(tag)
    this.#positions.set(tag, position)
    if (this.#positions.size > MOST_TAGS) this.#forgetOldest()
  }

  /** Many go at once, since finding the first of a map takes longer with each one that has been deleted. */
  #forgetOldest(): void {
    for (const [tag, position] of this.#positions) {
      if (this.#positions.size <= MOST_TAGS * 0.9) return
      this.#positions.delete(tag)
      this.#floor = Math.max(this.#floor, position)
    }
  }
}
