import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { CloseCode, handleProtocols, makeServer } from 'graphql-ws'
import { type WebSocket, WebSocketServer } from 'ws'
import { WeftError } from '../../core/errors.ts'
import { nestsDeeperThan } from '../../core/json.ts'
import { markIntegers, unmarkIntegers } from '../../core/marked-integers.ts'
import type { Bff } from '../bff.ts'
import { FOREIGN_PAGE, isFromForeignPage } from '../foreign-page.ts'
import { LAST_READ_MS, refuseOnSocket } from '../raw-refusal.ts'
import { SOCKET_HOOKS, SocketOperations } from './socket-operations.ts'

const GOING_AWAY = 1001
/** Load balancers drop a connection that has been silent for about a minute. */
const PING_MS = 25_000

const NO_SOCKETS = new WeftError('NOT_FOUND', 'No route has this path.')

/** One port's WebSockets, which speak graphql-ws. A socket outlives a reload: each operation goes to the current BFF. */
export class SocketServer {
  readonly #currentBff: () => Bff
  readonly #protocol = makeServer(SOCKET_HOOKS)
  readonly #open = new Set<WebSocket>()

  constructor(currentBff: () => Bff) {
    this.#currentBff = currentBff
  }

  accept(incoming: IncomingMessage, connection: Duplex, head: Buffer): void {
    const { sockets, limits } = this.#currentBff()
    const isForeign = isFromForeignPage(incoming.headers, sockets?.origins ?? new Set())
    if (!sockets) refuseOnSocket(connection, NO_SOCKETS)
    else if (isForeign && sockets.origins) refuseOnSocket(connection, FOREIGN_PAGE)
    else {
      // CORS does not cover WebSockets, so any page could otherwise act with the user's cookies.
      if (isForeign) delete incoming.headers.cookie
      const server = new WebSocketServer({
        noServer: true,
        clientTracking: false,
        maxPayload: limits.body,
        handleProtocols,
      })
      server.handleUpgrade(incoming, connection, head, (socket) => this.#serve(socket, incoming))
    }
  }

  /** Clients take this close code as a sign to connect again. */
  close(): void {
    for (const socket of this.#open) closeSoon(socket, GOING_AWAY, 'The gateway is shutting down')
  }

  #serve(socket: WebSocket, incoming: IncomingMessage): void {
    const { limits, log } = this.#currentBff()
    const operations = new SocketOperations(incoming, this.#currentBff, () => closeSoon(socket, 1000, 'Idle'))
    const ping = setInterval(() => socket.ping(), PING_MS)
    const onMessage = (handle: (message: string) => Promise<void>): void => {
      socket.on('message', (data) => {
        const text = String(data)
        // A client that sends without reading would have its answers pile up here.
        if (socket.bufferedAmount > limits.reply) socket.terminate()
        else if (nestsDeeperThan(text, limits.nesting + 1)) closeSoon(socket, CloseCode.BadRequest, 'Nested too deeply')
        else {
          handle(markIntegers(text)).catch((err: unknown) => {
            log.debug({ err }, 'socket message refused')
            closeSoon(socket, CloseCode.BadRequest, 'Invalid message received')
          })
        }
      })
    }
    const closed = this.#protocol.opened(
      {
        protocol: socket.protocol,
        // The next event waits until this one has left, so a slow reader slows its upstream down.
        send: (text) => new Promise((resolve) => socket.send(unmarkIntegers(text), () => resolve())),
        close: (code, reason) => closeSoon(socket, code, reason),
        onMessage,
      },
      operations,
    )

    this.#open.add(socket)
    socket.on('error', (err) => log.debug({ err }, 'socket failed'))
    socket.on('close', () => {
      this.#open.delete(socket)
      clearInterval(ping)
      operations.close()
      void closed()
    })
  }
}

/** A close frame holds 123 bytes of reason, and graphql-ws repeats the client's own id in some. */
function closeSoon(socket: WebSocket, code: number | undefined, reason: string = ''): void {
  socket.close(code, reason.replace(/[^ -~]/g, '?').slice(0, 120))
  setTimeout(() => socket.terminate(), LAST_READ_MS).unref()
}
