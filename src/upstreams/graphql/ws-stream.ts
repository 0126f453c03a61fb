import { CloseCode, createClient, type SubscribePayload } from 'graphql-ws'
import { WebSocket } from 'ws'
import { messageOf } from '../../core/errors.ts'
import { markIntegers, reviveMarked, unmarkIntegers } from '../../core/marked-integers.ts'
import { property } from '../../core/values.ts'
import type { Call, Result } from '../call.ts'
import { EventStream, type Flow, untilOpen } from '../event-stream.ts'
import { streamBroke, unreachable } from '../failures.ts'
import { addCorrelation } from '../header-rules.ts'

const STATUS_OF_CLOSE: Record<number, number> = { [CloseCode.Unauthorized]: 401, [CloseCode.Forbidden]: 403 }

/**
 * Subscribes over graphql-ws. Each subscription has a socket of its own: the protocol has no flow control, so pausing
 * the socket is the only way to make the upstream wait for a slow reader.
 */
export function openStream(upstream: string, origin: string, call: Call): Promise<Result> {
  const { 'content-type': _, ...headers } = call.message.headers
  addCorrelation(headers, call.request)

  let socket: WebSocket | undefined
  let refusal: number | undefined
  const flow: Flow = { pause: () => socket?.pause(), resume: () => socket?.resume(), stop: () => socket?.terminate() }
  const stream = new EventStream(flow)

  class Socket extends ExactSocket {
    constructor(url: string, protocol: string) {
      super(url, protocol, { headers, maxPayload: call.request.limits.reply, perMessageDeflate: false })
      socket = this
      this.on('error', () => undefined).on('unexpected-response', (_request, { statusCode }) => {
        refusal = statusCode
        this.terminate()
      })
    }
  }

  const opening = new Promise<Result>((resolve, reject) => {
    const client = createClient({
      url: origin.replace(/^http/, 'ws') + call.message.path,
      webSocketImpl: Socket,
      // Servers differ in where they look for credentials.
      connectionParams: headers,
      retryAttempts: 0,
      jsonMessageReviver: reviveMarked,
      on: { connected: () => resolve({ status: 200, headers: {}, body: stream }) },
    })
    client.subscribe(JSON.parse(markIntegers(call.message.body as string)) as SubscribePayload, {
      next: (result) => stream.add(result),
      complete: () => stream.finish(),
      error(error) {
        const status = refusal ?? STATUS_OF_CLOSE[Number(property(error, 'code'))]
        if (status) resolve({ status, headers: {}, body: undefined })
        else reject(unreachable(upstream, causeOf(error)))
        if (Array.isArray(error)) stream.add({ errors: error })
        stream.finish(Array.isArray(error) ? undefined : streamBroke(upstream, causeOf(error)))
      },
    })
  })
  return untilOpen(opening, flow, call.cancellation)
}

/** graphql-ws reads and writes with plain `JSON`, which would round long integers. */
class ExactSocket extends WebSocket {
  override send(text: unknown): void {
    super.send(unmarkIntegers(String(text)))
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    return event === 'message' ? super.emit(event, markIntegers(String(args[0])), false) : super.emit(event, ...args)
  }
}

function causeOf(event: unknown): string {
  const code = property(event, 'code')
  return typeof code === 'number' ? `the socket closed with code ${code}` : messageOf(property(event, 'error') ?? event)
}
