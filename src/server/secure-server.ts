import type { RequestListener, ServerOptions } from 'node:http'
import type { Server } from 'node:https'
import type { Socket } from 'node:net'
import type { ServerTls } from './tls.ts'

/** An HTTPS server whose certificates can change while it runs. */
export class SecureServer {
  readonly server: Server
  /** By their far end, which is all that a connection shares with the TLS socket that it becomes. */
  readonly #handshaking = new Map<string, Socket>()
  #tls: ServerTls | undefined

  constructor(options: ServerOptions & { handshakeTimeout: number }, onRequest: RequestListener) {
    this.server = process.getBuiltinModule('node:https').createServer(options, onRequest)
    // Node would pass this on as a client's error, and there is no channel to answer that on.
    this.server.prependListener('tlsClientError', (_error, socket) => socket.destroy())
    this.server.on('secureConnection', (socket) => this.#handshaking.delete(farEndOf(socket)))
    this.server.on('connection', (socket: Socket) => {
      const farEnd = farEndOf(socket)
      this.#handshaking.set(farEnd, socket)
      socket.on('close', () => this.#handshaking.get(farEnd) === socket && this.#handshaking.delete(farEnd))
    })
  }

  /** Holds for new connections. A change also keeps clients from resuming sessions, which would skip the new checks. */
  use(tls: ServerTls): void {
    if (tls.cert === this.#tls?.cert && tls.ca === this.#tls.ca) return
    this.#tls = tls
    this.server.setSecureContext(tls)
    Object.assign(this.server, { requestCert: tls.ca !== undefined, rejectUnauthorized: true })
  }

  /** The HTTP server does not know of these connections yet, and would wait for them when it closes. */
  dropHandshakes(): void {
    for (const socket of this.#handshaking.values()) socket.destroy()
  }
}

function farEndOf({ remoteAddress, remotePort }: Socket): string {
  return `${remoteAddress} ${remotePort}`
}
