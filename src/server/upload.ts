import type { IncomingMessage } from 'node:http'
import { HANG_UP } from '../core/deadline.ts'
import { limitExceeded } from '../core/limits.ts'
import type { ServedRequest, Upload } from '../core/request.ts'

/**
 * A client's body on its way to an upstream. It may take any time, so it holds the deadline: `readTimeout` bounds each
 * wait for the client, and the upstream's `timeout` each wait for the upstream.
 */
export class ClientUpload implements Upload {
  /** When it became the upstream's turn. `undefined` while it is the client's. */
  #handedOverAt: number | undefined = performance.now()

  constructor(
    private readonly incoming: IncomingMessage,
    private readonly request: ServedRequest,
  ) {}

  get upstreamDelay(): number {
    return this.#handedOverAt === undefined ? 0 : performance.now() - this.#handedOverAt
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    const { deadline, limits } = this.request
    const stall = setTimeout(() => {
      if (this.#handedOverAt === undefined) deadline.cancel(limitExceeded('readTimeout', limits))
    }, limits.readTimeout)
    deadline.hold()
    this.#handedOverAt = undefined
    try {
      // An upstream that answers early, or fails, must not take the client's connection with it.
      for await (const chunk of this.incoming.iterator({ destroyOnReturn: false })) {
        this.#handedOverAt = performance.now()
        yield chunk
        this.#handedOverAt = undefined
        stall.refresh()
      }
    } catch {
      throw HANG_UP
    } finally {
      this.#handedOverAt = performance.now()
      clearTimeout(stall)
      deadline.restart()
      this.incoming.resume()
    }
  }
}
