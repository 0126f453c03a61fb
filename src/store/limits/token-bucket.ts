import type { LimitVerdict } from '../store.ts'

/** Holds up to `burst` tokens and gains `limit` of them every `per` milliseconds. */
export class TokenBucket {
  readonly #burst: number
  readonly #timePerToken: number
  #tokens: number
  #filledAt: number | undefined

  constructor({ limit, per, burst }: { limit: number; per: number; burst: number }) {
    this.#burst = burst
    this.#timePerToken = per / limit
    this.#tokens = burst
  }

  take(now: number, amount = 1): LimitVerdict {
    const gained = (now - (this.#filledAt ?? now)) / this.#timePerToken
    this.#tokens = Math.min(this.#burst, this.#tokens + gained)
    this.#filledAt = now

    const allowed = this.#tokens >= amount
    if (allowed) this.#tokens -= amount
    const lacking = allowed ? 1 - (this.#tokens % 1) : amount - this.#tokens
    return { allowed, remaining: Math.floor(this.#tokens), reset: lacking * this.#timePerToken }
  }
}
