import { mediaTypeOf } from '../../core/headers.ts'
import { isWhole, type Reply } from '../../core/reply.ts'

/** A smaller body fits in one packet as it is. */
const SMALLEST_BYTES = 1024

const COMPRESSIBLE_TYPE =
  /^text\/(?!event-stream$)|[/+](?:json|xml|yaml)$|^application\/(?:(?:x-)?javascript|graphql|wasm)$|^font\/[ot]tf$/

/** With any of these, the body is encoded already, or a client depends on its very bytes. */
const KEEP_THE_BYTES = ['content-encoding', 'content-range', 'content-md5', 'content-digest', 'repr-digest', 'digest']
const WITHOUT_WHOLE_BODY = [101, 204, 205, 206, 304]

export function forbidsTransform(cacheControl: string | string[] | undefined): boolean {
  return cacheControl !== undefined && /\bno-transform\b/i.test(String(cacheControl))
}

/** Whether a reply is compressed for the clients that take that. */
export function isCompressible(reply: Reply, method: string): boolean {
  const { status, headers } = reply
  if (sizeOf(reply, method) < SMALLEST_BYTES || WITHOUT_WHOLE_BODY.includes(status)) return false
  if (KEEP_THE_BYTES.some((name) => headers[name] !== undefined)) return false
  return COMPRESSIBLE_TYPE.test(mediaTypeOf(headers)) && !forbidsTransform(headers['cache-control'])
}

/** A reply to HEAD may come without the body that its headers describe. */
export function lacksBody({ body = '' }: Reply, method: string): boolean {
  return method === 'HEAD' && isWhole(body) && body.length === 0
}

function sizeOf(reply: Reply, method: string): number {
  const { headers, body = '' } = reply
  if (!isWhole(body) || lacksBody(reply, method)) return Number(headers['content-length'] ?? Number.POSITIVE_INFINITY)
  // Counting a text's bytes takes a pass over it, and a character has at most three.
  const isInDoubt = body.length < SMALLEST_BYTES && body.length * 3 >= SMALLEST_BYTES
  return isInDoubt ? Buffer.byteLength(body) : body.length
}
