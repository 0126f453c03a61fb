import { decodeText, decompress } from '../../core/content.ts'
import { isJsonType, mediaTypeOf } from '../../core/headers.ts'
import { heapHasRoomFor } from '../../core/heap-room.ts'
import { parseJson, parseJsonExactly } from '../../core/json.ts'
import { limitExceeded } from '../../core/limits.ts'
import type { Headers } from '../../core/request.ts'
import type { Call, Result } from '../call.ts'
import { badResponse } from '../failures.ts'

interface RawReply {
  status: number
  headers: Headers
  bytes: Buffer
}

/** Decodes a reply's body. A success that cannot be read is an error; a failure keeps its status whatever its body. */
export function readResult(upstream: string, call: Call, reply: RawReply): Result | Promise<Result> {
  const { status, headers, bytes } = reply
  if (bytes.length === 0) return { status, headers, body: undefined }
  if (headers['content-encoding'] === undefined) return parse(upstream, call, reply)

  const { limits } = call.request
  return decompress(bytes, String(headers['content-encoding']), limits.reply).then(
    (plain) => {
      if (!plain) throw limitExceeded('reply', limits)
      return plain.length === 0
        ? { status, headers, body: undefined }
        : parse(upstream, call, { ...reply, bytes: plain })
    },
    (error: unknown) => {
      if (status >= 300) return { status, headers, body: undefined }
      throw badResponse(upstream, 'a body that cannot be decompressed', error)
    },
  )
}

function parse(upstream: string, call: Call, { status, headers, bytes }: RawReply): Result {
  let text: string | undefined
  try {
    text = decodeText(bytes, headers)
    if (status < 300 && isPlainText(mediaTypeOf(headers), call)) return { status, headers, body: text, isText: true }
    const parseText = call.options.keepsDigits ? parseJsonExactly : parseJson
    if (heapHasRoomFor(text)) return { status, headers, body: parseText(text) }
  } catch (error) {
    if (status >= 300) return { status, headers, body: text }
    if (text === undefined) throw badResponse(upstream, 'text in an unknown charset', error)
    // The parser's own message would quote the body, which may be personal.
    const cause = `${bytes.length} bytes of ${mediaTypeOf(headers) || 'no declared type'} that are not JSON`
    throw badResponse(upstream, 'a body that is not JSON', cause)
  }
  if (status >= 300) return { status, headers, body: undefined }
  throw badResponse(upstream, 'more JSON than there is memory for', `${bytes.length} bytes`)
}

/** An HTML page with a 200 is a login or error page in front of the backend, not its answer, unless only that was asked for. */
function isPlainText(mediaType: string, { message }: Call): boolean {
  if (mediaType === 'text/html') return message.headers.accept === mediaType
  return mediaType !== '' && !isJsonType(mediaType)
}
