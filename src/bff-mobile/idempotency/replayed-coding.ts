import { decompress } from '../../core/content.ts'
import { OF_THE_BYTES } from '../../core/headers.ts'
import type { Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'

/** A backend has compressed a kept reply as the first request asked. A retry that asks otherwise gets it plain. */
export async function inAcceptedCoding(reply: Reply, { headers: asked, limits }: ServedRequest): Promise<Reply> {
  const coding = reply.headers['content-encoding']?.toString().toLowerCase()
  const accepted = String(asked['accept-encoding'])
    .toLowerCase()
    .split(/\s*,\s*/)
  if (coding === undefined || accepted.includes(coding) || !Buffer.isBuffer(reply.body)) return reply
  const body = await decompress(reply.body, coding, limits.reply).catch(() => undefined)
  if (!body) return reply

  const headers = Object.fromEntries(Object.entries(reply.headers).filter(([name]) => !OF_THE_BYTES.includes(name)))
  if (typeof headers.etag === 'string') headers.etag = headers.etag.replace(/^"/, 'W/"')
  return { status: reply.status, headers, body }
}
