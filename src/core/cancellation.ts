import type { WeftError } from './errors.ts'

type Listener = (reason: WeftError) => void

/** Tells running work to stop. It does the job of an `AbortSignal` at a small part of its cost per call. */
export class Cancellation {
  reason: WeftError | undefined
  #listeners: Set<Listener> | undefined
  #controller: AbortController | undefined

  /** Check `reason` first: a listener that is added after the fact is never called. */
  on(listener: Listener): void {
    this.#listeners ??= new Set()
    this.#listeners.add(listener)
  }

  off(listener: Listener): void {
    this.#listeners?.delete(listener)
  }

  cancel(reason: WeftError): void {
    if (this.reason) return
    this.reason = reason
    for (const listener of this.#listeners ?? []) listener(reason)
    this.#listeners = undefined
    this.#controller?.abort(reason)
  }

  /** The same cancellation for users' code, made on first use. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.reason) this.#controller.abort(this.reason)
    }
    return this.#controller.signal
  }

  /** Settles as `work` does, or rejects on cancellation. For work that cannot be stopped, only abandoned. */
  race<Value>(work: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.reason) reject(this.reason)
      else this.on(reject)
      Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => this.off(reject))
    })
  }
}
