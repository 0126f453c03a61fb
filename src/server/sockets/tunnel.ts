import type { IncomingMessage, ServerResponse as Response } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { ServerResponse } from '../../core/node-http.ts'
import { LAST_READ_MS } from '../raw-refusal.ts'

// A WebSocket to a route. Its handshake is served like any request, and only a proxied 101 makes a tunnel of it.

/** Node's server has let go of the socket, so this does for one reply what the server does for others. */
export function responseOn(socket: Socket, incoming: IncomingMessage, head: Buffer): Response {
  const outgoing = new ServerResponse(incoming)
  outgoing.shouldKeepAlive = false
  outgoing.assignSocket(socket)
  if (head.length > 0) socket.unshift(head)
  socket.on('drain', () => outgoing.emit('drain')).on('timeout', () => socket.destroy())
  outgoing.on('finish', () => closeSoon(socket))
  return outgoing
}

/** Passes bytes both ways until either side closes. */
export function splice(client: Duplex, upstream: Duplex): void {
  client.pipe(upstream).pipe(client)
  client.on('close', () => closeSoon(upstream))
  upstream.on('close', () => closeSoon(client))
  if (upstream.destroyed) closeSoon(client)
}

/** What has been written to it can still be read. */
function closeSoon(socket: Duplex): void {
  if (socket.destroyed) return
  socket.resume().end(() => setTimeout(() => socket.destroy(), LAST_READ_MS).unref())
}
