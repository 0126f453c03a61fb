import { Cancellation } from './cancellation.ts'
import { WeftError } from './errors.ts'

/** The reason of every cancellation that a client caused by leaving. Nobody reads the reply that it leads to. */
export const HANG_UP = new WeftError('BAD_USER_INPUT', 'The client closed the connection.', { status: 499 })

/** The reason of every cancellation at a request's deadline. */
export const DEADLINE_PASSED = new WeftError('UPSTREAM_TIMEOUT', "The request's deadline passed.")

const LONGEST_RESERVE_MS = 50

/**
 * The time that a request has. It cancels shortly before the end, so that what has arrived can still be sent on time.
 * Should something ignore that, `onOverdue` is called at the very end.
 */
export class Deadline extends Cancellation {
  readonly duration: number
  /** On the clock of `performance.now()`. */
  readonly startedAt = performance.now()
  /** On the same clock. It is infinite for a request that is answered with a stream. */
  endsAt: number
  readonly #onOverdue: () => void
  #timer: NodeJS.Timeout | undefined
  #isHeld = false
  #isCleared = false
  #outlivesClient = false
  #isShielded = false
  #hasHungUp = false

  constructor(duration: number, onOverdue: () => void) {
    super()
    this.duration = duration
    this.endsAt = this.startedAt + duration
    this.#onOverdue = onOverdue
    this.#start()
  }

  /** Stops the clock while something else bounds the wait. */
  hold(): void {
    if (this.reason) return
    this.#isHeld = true
    clearTimeout(this.#timer)
  }

  /** After a `hold`, gives the request its whole time again. */
  restart(): void {
    if (!this.#isHeld || this.#isCleared) return
    this.#isHeld = false
    this.endsAt = performance.now() + this.duration
    this.#start()
  }

  /** From here on the work must not be left half done, so a hang-up no longer cancels it. */
  outliveClient(): void {
    this.#outlivesClient = true
  }

  /** Undoes `outliveClient`, once the work that needed it is done. */
  followClient(): void {
    this.#outlivesClient = false
    if (this.#hasHungUp) this.hangUp()
  }

  /** Puts a hang-up off until `work` has ended, even if that calls `followClient`. */
  async shield<Value>(work: () => Promise<Value>): Promise<Value> {
    this.#isShielded = true
    try {
      return await work()
    } finally {
      this.#isShielded = false
      if (this.#hasHungUp) this.hangUp()
    }
  }

  hangUp(): void {
    this.#hasHungUp = true
    if (!this.#outlivesClient && !this.#isShielded) this.cancel(HANG_UP)
  }

  clear(): void {
    this.#isCleared = true
    clearTimeout(this.#timer)
  }

  #start(): void {
    const reserve = Math.min(LONGEST_RESERVE_MS, Math.ceil(this.duration / 10))
    this.#timer = setTimeout(() => {
      this.#timer = setTimeout(this.#onOverdue, reserve)
      this.cancel(DEADLINE_PASSED)
    }, this.duration - reserve)
  }
}
