import { type Duplex, Readable } from 'node:stream'
import type { Dispatcher } from 'undici'
import { HANG_UP } from '../../core/deadline.ts'
import { WeftError } from '../../core/errors.ts'
import type { Headers } from '../../core/request.ts'
import type { Call, Result } from '../call.ts'
import { failureOfExchange } from '../failures.ts'

const NO_BYTES = Buffer.alloc(0)

function ignore(): void {}

/**
 * Takes the reply to a proxied call, and leaves it as it is. The call ends with the headers. Its body is the bytes, if
 * all came along with those; else a stream, which lasts until the request is cancelled; or after a 101, the socket.
 */
export class Passage implements Dispatcher.DispatchHandler {
  #controller: Dispatcher.DispatchController | undefined
  #head: { status: number; headers: Headers } | undefined
  readonly #early: Buffer[] = []
  #stream: Readable | undefined
  #hasEnded = false

  constructor(
    private readonly upstream: string,
    private readonly call: Call,
    private readonly resolve: (result: Result) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    call.cancellation.on(this.#abort)
  }

  readonly #abort = (reason: WeftError): void => {
    this.reject(reason)
    this.#controller?.abort(reason)
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    const { reason } = this.call.cancellation
    if (reason) controller.abort(reason)
  }

  onRequestUpgrade(_controller: Dispatcher.DispatchController, status: number, headers: Headers, socket: Duplex): void {
    this.#handOver(socket)
    this.resolve({ status, headers, body: socket })
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: Headers): void {
    if (status < 200) return
    this.#head = { status, headers }
    // By then undici has parsed all that has arrived. Most replies are whole, and so need no stream.
    queueMicrotask(() => {
      if (!this.#hasEnded) this.resolve({ status, headers, body: this.#openStream() })
    })
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.#stream) this.#early.push(chunk)
    else if (!this.#stream.push(chunk)) controller.pause()
  }

  onResponseEnd(): void {
    this.#end()
    if (this.#stream) this.#stream.push(null)
    else if (this.#head) {
      const [first = NO_BYTES, second] = this.#early
      this.resolve({
        status: this.#head.status,
        headers: this.#head.headers,
        body: second ? Buffer.concat(this.#early) : first,
      })
    }
  }

  onResponseError(_controller: Dispatcher.DispatchController, error: Error): void {
    this.#end()
    const isOurs = error instanceof WeftError
    const failure = isOurs ? error : failureOfExchange(this.upstream, error, this.#head !== undefined)
    const { id: requestId, log } = this.call.request
    if (this.#stream && !isOurs) log.warn({ requestId, upstream: this.upstream, cause: error.message }, 'stream failed')
    if (this.#stream) this.#stream.destroy(failure)
    else this.reject(failure)
  }

  #end(): void {
    this.#hasEnded = true
    this.call.cancellation.off(this.#abort)
  }

  #openStream(): Readable {
    const stream = new Readable({
      read: () => this.#controller?.resume(),
      destroy: (error, done) => {
        if (!this.#hasEnded) this.#controller?.abort(error instanceof WeftError ? error : HANG_UP)
        done(error)
      },
    })
    for (const chunk of this.#early.splice(0)) stream.push(chunk)
    this.#stream = stream
    this.#handOver(stream)
    return stream
  }

  /** From the call, and its timeout, to the request. */
  #handOver(body: Readable): void {
    const { deadline } = this.call.request
    const stop = (reason: WeftError): void => void body.destroy(reason)
    this.call.cancellation.off(this.#abort)
    body.on('error', ignore).on('close', () => deadline.off(stop))
    deadline.on(stop)
  }
}
