import type { IncomingMessage } from 'node:http'
import { decodeText, decompress, KNOWN_CODINGS, UnknownCoding } from '../core/content.ts'
import { DEADLINE_PASSED, type Deadline, HANG_UP } from '../core/deadline.ts'
import { messageOf, WeftError } from '../core/errors.ts'
import { heapHasRoomFor } from '../core/heap-room.ts'
import { nestsDeeperThan, parseJson } from '../core/json.ts'
import { type Limits, limitExceeded } from '../core/limits.ts'
import type { Headers } from '../core/request.ts'

export const NO_ROOM = new WeftError('OVERLOADED', 'The gateway has no memory for so large a body now.', {
  headers: { 'retry-after': '1' },
})

/** The text of a client's body. It rejects with a coded error. */
export async function decodeBody(bytes: Buffer, headers: Headers, limits: Limits): Promise<string> {
  const encoding = headers['content-encoding']
  let text: string | undefined
  try {
    const plain = encoding === undefined ? bytes : await decompress(bytes, String(encoding), limits.body)
    text = plain && decodeText(plain, headers)
  } catch (error) {
    const parts = error instanceof UnknownCoding ? { status: 415, headers: { 'accept-encoding': KNOWN_CODINGS } } : {}
    throw new WeftError('BAD_USER_INPUT', `The body cannot be decoded: ${messageOf(error)}.`, parts)
  }
  if (text === undefined) throw limitExceeded('body', limits)
  if (!heapHasRoomFor(text)) throw NO_ROOM
  return text
}

/** Reads a client's whole body as it was sent. It rejects with a coded error. */
export function readBytes(incoming: IncomingMessage, limits: Limits, deadline: Deadline): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    // Where the deadline comes first, as it does by default, a second timer would never fire.
    const stall =
      limits.readTimeout < deadline.duration
        ? setTimeout(() => fail(limitExceeded('readTimeout', limits)), limits.readTimeout)
        : undefined

    function stop(): void {
      clearTimeout(stall)
      deadline.off(fail)
    }
    function fail(error: WeftError): void {
      stop()
      // The rest is let through and thrown away, so that the client gets to read the refusal.
      incoming.off('data', collect).off('end', finish).resume()
      reject(error === DEADLINE_PASSED ? tooSlow(deadline) : error)
    }
    function collect(chunk: Buffer): void {
      size += chunk.length
      stall?.refresh()
      if (size > limits.body) fail(limitExceeded('body', limits))
      else chunks.push(chunk)
    }
    function finish(): void {
      stop()
      resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size))
    }

    deadline.on(fail)
    incoming.on('data', collect).on('end', finish)
    if (deadline.reason || incoming.destroyed) fail(deadline.reason ?? HANG_UP)
  })
}

function tooSlow({ duration }: Deadline): WeftError {
  return new WeftError('LIMIT_EXCEEDED', `The body did not arrive within the "deadline" of ${duration} ms.`, {
    status: 408,
  })
}

/** Parses JSON from a client. `what` names it in the error. */
export function parseClientJson(text: string, what: string, limits: Limits): unknown {
  if (nestsDeeperThan(text, limits.nesting)) throw limitExceeded('nesting', limits)
  try {
    return parseJson(text)
  } catch (error) {
    throw new WeftError('BAD_USER_INPUT', `${what} is not valid JSON: ${messageOf(error)}`)
  }
}
