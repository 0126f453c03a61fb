const TICK_MS = 20

/**
 * Gives up on answers that take too long. An answer may have been there all through a long turn of the event loop, so
 * such a turn counts for little: a burst of requests must not make the store look down, which would loosen every limit.
 */
export class Patience {
  readonly #waiting = new Set<{ leftMs: number; giveUp(): void }>()
  #timer: NodeJS.Timeout | undefined
  #tickedAt = 0

  for<Value>(answer: Promise<Value>, ms: number): Promise<Value> {
    if (!this.#timer) {
      this.#tickedAt = performance.now()
      this.#timer = setInterval(() => this.#tick(), TICK_MS)
    }
    return new Promise((resolve, reject) => {
      const waiter = { leftMs: ms, giveUp: () => reject(new Error(`it did not answer within ${ms} ms`)) }
      this.#waiting.add(waiter)
      answer.then(resolve, reject).finally(() => this.#waiting.delete(waiter))
    })
  }

  #tick(): void {
    const now = performance.now()
    const passed = Math.min(now - this.#tickedAt, 1.5 * TICK_MS)
    this.#tickedAt = now
    for (const waiter of this.#waiting) {
      waiter.leftMs -= passed
      if (waiter.leftMs <= 0 && this.#waiting.delete(waiter)) waiter.giveUp()
    }
    if (this.#waiting.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
