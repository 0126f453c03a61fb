import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { isWhole, type Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import { splice } from './sockets/tunnel.ts'

/** A stream that has been idle for too long gets this much time to say so. */
const LAST_EVENT_MS = 250

/** Writes a reply, with the headers that were gathered on its request. It throws on a header that is not legal. */
export function sendReply(reply: Reply, request: ServedRequest, outgoing: ServerResponse): void {
  const { status, body = '' } = reply
  const headers: OutgoingHttpHeaders = { ...request.replyHeaders }
  for (const name in reply.headers) {
    const value = reply.headers[name]
    const addsUp = name === 'set-cookie' || name === 'vary'
    if (value !== undefined) headers[name] = addsUp ? [request.replyHeaders[name] ?? [], value].flat() : value
  }

  if (isWhole(body)) sendWhole(status, headers, body, outgoing)
  else if (status === 101) openTunnel(headers, body as Duplex, outgoing)
  else {
    sendHead(status, headers, outgoing)
    pipeline(body, outgoing).catch((err: unknown) =>
      request.log.debug({ requestId: request.id, err }, 'stream ended early'),
    )
  }

  // Without this, a client that stops reading would hold on to the reply for ever.
  const patience = request.limits.streamIdle + (isWhole(body) ? 0 : LAST_EVENT_MS)
  if (!isWhole(body) || outgoing.writableLength > 0)
    outgoing.setTimeout(Math.min(patience, 2 ** 31 - 1), () => outgoing.destroy())
}

function sendWhole(
  status: number,
  headers: OutgoingHttpHeaders,
  body: string | Uint8Array,
  outgoing: ServerResponse,
): void {
  // A proxied reply to HEAD has the length of a body that it lacks.
  const keepsLength = status === 204 || status === 304 || (outgoing.req.method === 'HEAD' && body.length === 0)
  if (!keepsLength) headers['content-length'] = Buffer.byteLength(body)
  outgoing.writeHead(status, headers).end(body)
}

/** A stream's first part may be long in coming. */
function sendHead(status: number, headers: OutgoingHttpHeaders, outgoing: ServerResponse): void {
  // By itself, `flushHeaders` would write them as UTF-8, and so change a backend's bytes in them.
  outgoing.writeHead(status, headers).write('', 'latin1')
  outgoing.flushHeaders()
}

function openTunnel(headers: OutgoingHttpHeaders, upstream: Duplex, outgoing: ServerResponse): void {
  outgoing.writeHead(101, { ...headers, connection: 'Upgrade', upgrade: 'websocket' }).flushHeaders()
  splice(outgoing.socket as Duplex, upstream)
}
