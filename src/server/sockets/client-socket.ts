import type { IncomingMessage } from 'node:http'
import { CloseCode, MessageType, makeServer, parseMessage } from 'graphql-ws'
import type { WebSocket } from 'ws'
import { heapHasRoomFor } from '../../core/heap-room.ts'
import { nestsDeeperThan } from '../../core/json.ts'
import { markIntegers, unmarkIntegers } from '../../core/marked-integers.ts'
import { isFields, isMissing } from '../../core/values.ts'
import type { Bff } from '../bff.ts'
import { idIn } from '../graphql/params.ts'
import { SOCKET_HOOKS, SocketOperations } from './socket-operations.ts'

const NORMAL_CLOSURE = 1000
const GOING_AWAY = 1001
const TRY_AGAIN_LATER = 1013
/** Load balancers drop a connection that has been silent for about a minute. */
const PING_MS = 25_000

const protocol = makeServer(SOCKET_HOOKS)

/** One client's WebSocket: what comes and goes on it, and when it closes. */
export class ClientSocket {
  readonly #socket: WebSocket
  readonly #currentBff: () => Bff
  readonly #operations: SocketOperations
  /** Runs from the last sign of progress. */
  readonly #idle: NodeJS.Timeout
  #handle: ((message: string) => Promise<void>) | undefined
  #unsent = 0
  #isDraining = false

  constructor(socket: WebSocket, incoming: IncomingMessage, currentBff: () => Bff) {
    const { limits, log } = currentBff()
    this.#socket = socket
    this.#currentBff = currentBff
    this.#operations = new SocketOperations(incoming, currentBff, () => this.#afterOperation())
    this.#idle = setTimeout(() => this.#closeIfIdle(), limits.streamIdle)
    const ping = setInterval(() => socket.ping(), PING_MS)
    const closed = protocol.opened(
      {
        protocol: socket.protocol,
        send: (text) => this.#send(text),
        close: (code, reason) => this.#close(code, reason),
        onMessage: (handle) => {
          this.#handle = handle
        },
      },
      this.#operations,
    )

    socket.on('message', (data) => {
      this.#receive(String(data)).catch((err: unknown) => {
        log.debug({ cause: (err as Error).name }, 'socket message refused')
        this.#close(CloseCode.BadRequest, 'Invalid message received')
      })
    })
    socket.on('ping', () => this.#dropIfBacklogged())
    socket.on('error', (err) => log.debug({ err }, 'socket failed'))
    socket.on('close', () => {
      clearInterval(ping)
      clearTimeout(this.#idle)
      this.#operations.close()
      void closed()
    })
  }

  /** A client sends again whatever had no result when its socket closed, and a mutation must not run twice. */
  drain(): void {
    this.#isDraining = true
    if (!this.#operations.owesResult) this.goAway()
  }

  /** Clients take this close code as a sign to connect again. */
  goAway(): void {
    this.#close(GOING_AWAY, 'The gateway is shutting down')
  }

  async #receive(sent: string): Promise<void> {
    this.#dropIfBacklogged()
    if (this.#socket.readyState !== this.#socket.OPEN) return
    // A message has one more bracket than the body of a POST.
    if (nestsDeeperThan(sent, this.#currentBff().limits.nesting + 1)) {
      return this.#close(CloseCode.BadRequest, 'Nested too deeply')
    }
    if (!heapHasRoomFor(sent)) return this.#close(TRY_AGAIN_LATER, 'No memory for so large a message now')
    const text = withSomeQuery(sent)
    // It is checked before it is marked, since a marked integer would pass for a string.
    const message = parseMessage(text)
    if (message.type === MessageType.Subscribe && this.#isDraining) return
    // graphql-ws has no way to stop an operation that has not been answered yet.
    if (message.type === MessageType.Complete) this.#operations.end(message.id)
    await this.#handle?.(markIntegers(text))
    if (message.type === MessageType.Subscribe) this.#operations.end(message.id)
  }

  /** The next event waits until this one has left, so a slow reader slows its upstream down. */
  #send(text: string): Promise<void> {
    if (this.#unsent++ === 0 && !this.#operations.isEmpty) this.#idle.refresh()
    return new Promise((resolve) => {
      this.#socket.send(unmarkIntegers(text), () => {
        this.#unsent--
        if (!this.#operations.isEmpty) this.#idle.refresh()
        resolve()
      })
    })
  }

  #afterOperation(): void {
    if (this.#unsent === 0) this.#idle.refresh()
    if (this.#isDraining) this.drain()
  }

  #closeIfIdle(): void {
    if (this.#unsent > 0) this.#socket.terminate()
    else if (this.#operations.isEmpty) this.#close(NORMAL_CLOSURE, 'Idle')
  }

  /** A client that sends without reading would have its answers pile up here. */
  #dropIfBacklogged(): void {
    if (this.#socket.bufferedAmount > this.#currentBff().limits.reply) this.#socket.terminate()
  }

  /** A close frame holds 123 bytes of reason, and graphql-ws repeats the client's own id in some. */
  #close(code: number | undefined, reason = ''): void {
    this.#socket.close(code, reason.replace(/[^ -~]/g, '?').slice(0, 120))
    this.#operations.close()
  }
}

/** graphql-ws refuses an operation without a `query`, even one that has the id of a persisted document. */
function withSomeQuery(text: string): string {
  const message: unknown = JSON.parse(markIntegers(text))
  if (!isFields(message) || message.type !== MessageType.Subscribe || !isFields(message.payload)) return text
  if (!isMissing(message.payload.query) || typeof idIn(message.payload) !== 'string') return text
  return unmarkIntegers(JSON.stringify({ ...message, payload: { ...message.payload, query: '' } }))
}
