import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { pipeline } from 'node:stream/promises'
import type { Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'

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

  const isWhole = typeof body === 'string' || body instanceof Uint8Array
  if (isWhole && status !== 204 && status !== 304) headers['content-length'] = Buffer.byteLength(body)
  outgoing.writeHead(status, headers)
  if (isWhole) outgoing.end(body)
  else
    pipeline(body, outgoing).catch((err: unknown) =>
      request.log.debug({ requestId: request.id, err }, 'stream ended early'),
    )

  // Without this, a client that stops reading would hold on to the reply for ever.
  const patience = request.limits.streamIdle + (isWhole ? 0 : LAST_EVENT_MS)
  if (!isWhole || outgoing.writableLength > 0)
    outgoing.setTimeout(Math.min(patience, 2 ** 31 - 1), () => outgoing.destroy())
}
