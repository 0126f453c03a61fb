import { randomUUID } from 'node:crypto'
import type { Duplex } from 'node:stream'
import type { WeftError } from '../core/errors.ts'
import { STATUS_CODES } from '../core/node-http.ts'
import { problemReply } from '../core/reply.ts'

/** How long a client may take to read its last reply. */
export const LAST_READ_MS = 2000

/** Answers on a socket that Node's server has no response object for, and closes it. */
export function refuseOnSocket(socket: Duplex, error: WeftError): void {
  const id = randomUUID()
  const { status, headers, body } = problemReply(error, id)
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    `content-type: ${headers['content-type']}`,
    `content-length: ${Buffer.byteLength(body as string)}`,
    `x-request-id: ${id}`,
    'connection: close',
  ]
  // Closing at once, with the client still sending, would reset the connection before it has read the reply.
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`)
  setTimeout(() => socket.destroy(), LAST_READ_MS).unref()
}
