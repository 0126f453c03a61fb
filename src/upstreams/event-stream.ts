import { Readable } from 'node:stream'
import type { Cancellation } from '../core/cancellation.ts'
import type { WeftError } from '../core/errors.ts'

/** What a transport can do to the connection that events come over. */
export interface Flow {
  pause(): void
  resume(): void
  stop(): void
}

const MOST_WAITING_EVENTS = 8

/**
 * The events of an upstream, as the body of a result. The upstream is paused while they are not read. A failure is the
 * last item, and not a stream error, since that would throw away the events before it.
 */
export class EventStream extends Readable {
  readonly #flow: Flow
  #isOver = false

  constructor(flow: Flow) {
    super({ objectMode: true, highWaterMark: MOST_WAITING_EVENTS })
    this.#flow = flow
  }

  add(event: unknown): void {
    if (!this.#isOver && !this.push({ event })) this.#flow.pause()
  }

  finish(failure?: WeftError): void {
    if (this.#isOver) return
    this.#isOver = true
    if (failure) this.push({ failure })
    this.push(null)
    this.#flow.stop()
  }

  /** Each event in turn. A failure is thrown. */
  async *events(): AsyncGenerator<unknown> {
    for await (const { event, failure } of this) {
      if (failure) throw failure
      yield event
    }
  }

  override _read(): void {
    this.#flow.resume()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#isOver) this.#flow.stop()
    this.#isOver = true
    done(error)
  }
}

/** Waits for a stream to open. A cancellation until then stops the attempt; after that, its reader does. */
export function untilOpen<Opened>(opening: Promise<Opened>, flow: Flow, cancellation: Cancellation): Promise<Opened> {
  return cancellation.race(opening).catch((error: unknown) => {
    flow.stop()
    throw error
  })
}
