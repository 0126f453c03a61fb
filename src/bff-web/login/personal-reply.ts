import { redact } from '../../core/redact.ts'
import { isWhole, type Reply } from '../../core/reply.ts'
import type { Headers, ServedRequest } from '../../core/request.ts'

const STATES_AUDIENCE = /\b(public|s-maxage|private|no-store)\b/i

/** A cache knows that a reply to `Authorization` is one caller's (RFC 9111, section 3.5), but sees only a cookie here. */
export function markPersonal({ headers }: Reply, { replyHeaders, route }: ServedRequest): void {
  replyHeaders.vary = [replyHeaders.vary ?? [], 'Cookie'].flat()
  const stated = headers['cache-control']
  if (route?.proxied && !STATES_AUDIENCE.test(String(stated)))
    headers['cache-control'] = ['private', stated ?? []].flat().join(', ')
}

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
