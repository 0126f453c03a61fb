type Listener<Value> = (settled: Outcome<Value>) => void

/**
 * A value that may not have arrived yet. Unlike a promise, it can be read at once when it has, and watching it costs no
 * further promise. A promise per field and per layer is the largest avoidable cost of a request.
 */
export class Outcome<Value> {
  #state: 'pending' | 'done' | 'failed' = 'pending'
  #result: unknown
  #listeners: Listener<unknown>[] | undefined

  static of<Value>(promise: Promise<Value>): Outcome<Value> {
    const outcome = new Outcome<Value>()
    promise.then(
      (value) => outcome.resolve(value),
      (error: unknown) => outcome.reject(error),
    )
    return outcome
  }

  static failure<Value>(error: unknown): Outcome<Value> {
    const outcome = new Outcome<Value>()
    outcome.reject(error)
    return outcome
  }

  /** Settles when all have. Its failure is the first in their order, so that it does not depend on timing. */
  static all<Value>(outcomes: readonly Outcome<Value>[]): Outcome<Value[]> {
    const all = new Outcome<Value[]>()
    let waitingFor = outcomes.length + 1
    const countDown = (): void => {
      if (--waitingFor > 0) return
      const failed = outcomes.find((outcome) => outcome.#state === 'failed')
      if (failed) all.reject(failed.#result)
      else all.resolve(outcomes.map((outcome) => outcome.value))
    }
    for (const outcome of outcomes) outcome.whenSettled(countDown)
    countDown()
    return all
  }

  get isPending(): boolean {
    return this.#state === 'pending'
  }

  get hasFailed(): boolean {
    return this.#state === 'failed'
  }

  /** Why it failed, or `undefined` if it has not. */
  get error(): unknown {
    return this.hasFailed ? this.#result : undefined
  }

  /** For one that has settled. A failure is thrown. */
  get value(): Value {
    if (this.#state === 'failed') throw this.#result
    return this.#result as Value
  }

  resolve(value: Value): void {
    this.#settle('done', value)
  }

  reject(error: unknown): void {
    this.#settle('failed', error)
  }

  /** Listeners are called in the order that they came, and must not throw. */
  whenSettled(listener: Listener<Value>): this {
    if (!this.isPending) listener(this)
    else if (this.#listeners) this.#listeners.push(listener as Listener<unknown>)
    else this.#listeners = [listener as Listener<unknown>]
    return this
  }

  /** Settles as `other` does. */
  follow(other: Outcome<Value>): void {
    other.whenSettled(() => this.#settle(other.#state as 'done' | 'failed', other.#result))
  }

  toPromise(): Promise<Value> {
    return this.promiseOf((value) => value)
  }

  /** A promise of `use(value)`, which rejects if this fails or `use` throws. */
  promiseOf<Used>(use: (value: Value) => Used): Promise<Used> {
    return new Promise((resolve, reject) => {
      this.whenSettled(() => {
        try {
          resolve(use(this.value))
        } catch (error) {
          reject(error)
        }
      })
    })
  }

  #settle(state: 'done' | 'failed', result: unknown): void {
    this.#state = state
    this.#result = result
    const listeners = this.#listeners
    this.#listeners = undefined
    if (listeners) for (const listener of listeners) listener(this)
  }
}
