import type { LimitVerdict } from './store.ts'

/** Holds up to `burst` tokens and gains `limit` of them every `per` milliseconds. Each request takes one. */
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

  take(now: number): LimitVerdict {
    const gained = (now - (this.#filledAt ?? now)) / this.#timePerToken
    this.#tokens = Math.min(this.#burst, this.#tokens + gained)
    this.#filledAt = now

    const allowed = this.#tokens >= 1
    if (allowed) this.#tokens--
    return { allowed, remaining: Math.floor(this.#tokens), reset: (1 - (this.#tokens % 1)) * this.#timePerToken }
  }
}
