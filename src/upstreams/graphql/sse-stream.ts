import type { Client, Dispatcher } from 'undici'
import { mediaTypeOf } from '../../core/headers.ts'
import { limitExceeded } from '../../core/limits.ts'
import type { Headers } from '../../core/request.ts'
import type { Call, Result } from '../call.ts'
import { EventStream, type Flow, untilOpen } from '../event-stream.ts'
import { unreachable } from '../failures.ts'
import { addCorrelation } from '../header-rules.ts'
import type { Endpoint } from '../hosts/endpoint.ts'
import { clientFor } from '../rest/connections.ts'
import { readResult } from '../rest/read-result.ts'
import { SseReader } from './sse-reader.ts'

/** Subscribes in the distinct-connections mode of GraphQL over SSE. */
export function openStream(upstream: string, endpoint: Endpoint, call: Call): Promise<Result> {
  const client = clientFor(endpoint)
  const { path, body } = call.message
  const headers = { ...call.message.headers, accept: 'text/event-stream' }
  addCorrelation(headers, call)

  const opening = new Promise<Result>((resolve, reject) => {
    const exchange = new Exchange(upstream, call, client, resolve, reject)
    client.dispatch({ method: 'POST', path, headers, body: body as string }, exchange)
  })
  return untilOpen(opening, { stop: () => void client.destroy() }, call.cancellation)
}

/** Takes each chunk as it comes. A body stream would throw away what it holds when the connection breaks. */
class Exchange implements Dispatcher.DispatchHandler, Flow {
  #controller: Dispatcher.DispatchController | undefined
  #events: SseReader | undefined
  /** Of a reply that is no stream. */
  readonly #whole = { status: 0, headers: {} as Headers, chunks: [] as Buffer[], size: 0 }

  constructor(
    private readonly upstream: string,
    private readonly call: Call,
    private readonly client: Client,
    private readonly resolve: (result: Result | Promise<Result>) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  pause(): void {
    this.#controller?.pause()
  }

  resume(): void {
    this.#controller?.resume()
  }

  stop(): void {
    void this.client.destroy()
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: Headers): void {
    Object.assign(this.#whole, { status, headers })
    if (status !== 200 || mediaTypeOf(headers) !== 'text/event-stream') return
    const stream = new EventStream(this)
    this.#events = new SseReader(stream, this.upstream, this.call.request.limits)
    this.resolve({ status, headers, body: stream })
  }

  onResponseData(_controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const { limits } = this.call.request
    this.#whole.size += chunk.length
    if (this.#events) this.#events.read(chunk)
    else if (this.#whole.size > limits.reply) this.reject(limitExceeded('reply', limits))
    else this.#whole.chunks.push(chunk)
  }

  onResponseEnd(): void {
    if (this.#events) this.#events.end('it ended without a "complete" event')
    else this.#endWhole()
  }

  #endWhole(): void {
    const { status, headers, chunks } = this.#whole
    this.stop()
    try {
      this.resolve(readResult(this.upstream, this.call, { status, headers, bytes: Buffer.concat(chunks) }))
    } catch (error) {
      this.reject(error)
    }
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    if (this.#events) this.#events.end(error)
    else this.reject(unreachable(this.upstream, error))
  }
}
