const SHARE_OF_CALLS = 0.2
const FREE_PER_SECOND = 10
/** Quiet hours must not save up for a storm. */
const MOST_EARNED = 100

/** Keeps retries to a fifth of the calls plus ten a second, so that they cannot bury a backend that is failing. */
export class RetryBudget {
  #earned = 0
  #free = FREE_PER_SECOND
  #refilledAt = 0

  deposit(): void {
    this.#earned = Math.min(MOST_EARNED, this.#earned + SHARE_OF_CALLS)
  }

  withdraw(now: number): boolean {
    this.#free = Math.min(FREE_PER_SECOND, this.#free + ((now - this.#refilledAt) / 1000) * FREE_PER_SECOND)
    this.#refilledAt = now
    if (this.#free >= 1) this.#free--
    else if (this.#earned >= 1) this.#earned--
    else return false
    return true
  }
}
