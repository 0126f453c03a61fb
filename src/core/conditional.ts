import { parseHttpDate } from './http-date.ts'
import type { Reply } from './reply.ts'
import type { Headers } from './request.ts'

/** What a client already has of a reply (RFC 9110, section 13.1). */
export interface Conditions {
  etags: string | undefined
  since: string | undefined
}

/** Takes a read's conditions out of its headers, for whoever answers them in the backend's place. */
export function takeConditions(headers: Headers): Conditions {
  const conditions = { etags: headers['if-none-match']?.toString(), since: headers['if-modified-since']?.toString() }
  if (conditions.etags !== undefined) delete headers['if-none-match']
  if (conditions.since !== undefined) delete headers['if-modified-since']
  return conditions
}

/** The reply, or a 304 in its place if the client has it. */
export function unlessKnown(reply: Reply, conditions: Conditions): Reply {
  if (reply.status !== 200 || !isKnown(reply.headers, conditions)) return reply
  const kept = Object.entries(reply.headers).filter(([name]) => !/^content-(?!location|security)/.test(name))
  return { status: 304, headers: Object.fromEntries(kept) }
}

function isKnown({ etag, 'last-modified': modified }: Headers, { etags, since }: Conditions): boolean {
  if (etags === undefined) return since !== undefined && parseHttpDate(modified) <= parseHttpDate(since)
  return etags === '*' || (typeof etag === 'string' && isAmong(etag, etags))
}

/** Whether a list has this ETag, weak or not. */
export function isAmong(etag: string, list: string): boolean {
  const tagsIn = (text: string): string[] => text.match(/"[^"]*"/g) ?? [text]
  return tagsIn(list).includes(tagsIn(etag)[0] as string)
}

/** Whether a request wants no other reply than the one that it names, which only an origin server may judge. */
export function expectsVersion(headers: Headers): boolean {
  return headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined
}

/** Whether a request's `If-Match`, or else its `If-Unmodified-Since`, rules out a reply with these headers. */
export function expectsAnother(asked: Headers, { etag, 'last-modified': modified }: Headers): boolean {
  const etags = asked['if-match']?.toString()
  if (etags === undefined) return parseHttpDate(modified) > parseHttpDate(asked['if-unmodified-since'])
  const strongTags = etags.match(/(W\/)?"[^"]*"/g)?.filter((tag) => !tag.startsWith('W/'))
  return etags !== '*' && !strongTags?.includes(String(etag))
}
