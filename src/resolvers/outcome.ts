/**
 * A promise that can be read without waiting once it has settled. A promise per field is the largest avoidable cost of
 * an operation, and would also make a value that has arrived wait its turn behind one that has not.
 */
export class Outcome<Value> {
  readonly promise: Promise<Value>
  #state: 'pending' | 'done' | 'failed' = 'pending'
  #result: unknown

  constructor(promise: Promise<Value>) {
    this.promise = promise
    promise.then(
      (value) => {
        this.#state = 'done'
        this.#result = value
      },
      (error: unknown) => {
        this.#state = 'failed'
        this.#result = error
      },
    )
  }

  /** Gives `use(value)` at once if the value is there, and a promise of it if not. A failure is thrown, or rejects. */
  read<Used>(use: (value: Value) => Used): Used | Promise<Used> {
    if (this.#state === 'pending') return this.promise.then(use)
    if (this.#state === 'failed') throw this.#result
    return use(this.#result as Value)
  }
}
