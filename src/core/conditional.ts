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
  if (etags === undefined) return since !== undefined && Date.parse(String(modified)) <= Date.parse(since)
  const tagsIn = (text: string): string[] => text.match(/"[^"]*"/g) ?? [text]
  return etags === '*' || (typeof etag === 'string' && tagsIn(etags).includes(tagsIn(etag)[0] as string))
}
