import { redact } from '../../core/redact.ts'
import { isWhole, type Reply } from '../../core/reply.ts'
import type { Headers, ServedRequest } from '../../core/request.ts'

/** Cuts the access token out of a reply: an error often repeats its request. A stream or a compressed body is not read. */
export function hideToken(reply: Reply, { replyHeaders }: ServedRequest, token: string): void {
  hideInHeaders(reply.headers, token)
  hideInHeaders(replyHeaders, token)
  const { body } = reply
  if (body === undefined || !isWhole(body)) return
  if (typeof body === 'string') {
    if (body.includes(token)) reply.body = redact(body, [token])
    return
  }
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.byteLength)
  if (bytes.includes(token)) reply.body = Buffer.from(redact(bytes.toString('latin1'), [token]), 'latin1')
}

function hideInHeaders(headers: Headers, token: string): void {
  for (const name in headers) {
    const value = headers[name] ?? ''
    if (!String(value).includes(token)) continue
    headers[name] = Array.isArray(value) ? value.map((line) => redact(line, [token])) : redact(value, [token])
  }
}
