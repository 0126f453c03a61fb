import type { Reply } from '../core/reply.ts'

const STATES_AUDIENCE = /\b(public|s-maxage|private|no-store)\b/i

/**
 * For a proxied reply to a known caller. A shared cache knows that a reply to `Authorization` is one caller's (RFC 9111,
 * section 3.5), but would take an API key or a cookie for no credential, and give the reply to everyone.
 */
export function markPrivate(reply: Reply): Reply {
  const stated = reply.headers['cache-control']
  if (reply.status !== 101 && !STATES_AUDIENCE.test(String(stated)))
    reply.headers['cache-control'] = ['private', stated ?? []].flat().join(', ')
  return reply
}
