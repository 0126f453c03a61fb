import type { LimitVerdict } from '../store.ts'

const SLICES = 32

interface Slice {
  first: number
  last: number
  count: number
}

/**
 * Allows at most `limit` requests in any span of `per` milliseconds. To bound its memory, it counts requests that are
 * close together in one slice, which leaves the window with its last request. So it errs only on the strict side, and
 * by less than a thirty-second of the window.
 */
export class SlidingWindow {
  readonly #rule: { limit: number; per: number }
  readonly #slices: Slice[] = []
  #count = 0

  constructor(rule: { limit: number; per: number }) {
    this.#rule = rule
  }

  take(now: number, amount = 1): LimitVerdict {
    const { limit, per } = this.#rule
    const slices = this.#slices
    while (slices[0] && slices[0].last + per <= now) this.#count -= slices.shift()?.count ?? 0

    const allowed = this.#count + amount <= limit
    if (allowed) this.#add(now, amount)
    let lacking = allowed ? 1 : this.#count + amount - limit
    const freeing = slices.find(({ count }) => {
      lacking -= count
      return lacking <= 0
    })
    return { allowed, remaining: limit - this.#count, reset: per - (now - (freeing?.last ?? now)) }
  }

  #add(now: number, amount: number): void {
    this.#count += amount
    const newest = this.#slices.at(-1)
    if (newest && now - newest.first < this.#rule.per / SLICES) {
      newest.last = now
      newest.count += amount
    } else {
      this.#slices.push({ first: now, last: now, count: amount })
    }
  }
}
