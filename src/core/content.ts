import { promisify, TextDecoder } from 'node:util'
import zlib from 'node:zlib'
import type { Headers } from './request.ts'

type Inflate = (bytes: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>

const gunzip: Inflate = promisify(zlib.gunzip)
const inflateZlib: Inflate = promisify(zlib.inflate)
const inflateRaw: Inflate = promisify(zlib.inflateRaw)

/** Some servers leave out the zlib wrapper that `deflate` calls for. A wrapper's first two bytes divide by 31. */
const inflate: Inflate = (bytes, options) => {
  const isWrapped = bytes.length > 1 && (bytes.readUInt8(0) & 0x0f) === 8 && bytes.readUInt16BE(0) % 31 === 0
  return isWrapped ? inflateZlib(bytes, options) : inflateRaw(bytes, options)
}

const INFLATERS = new Map<string, Inflate>([
  ['gzip', gunzip],
  ['x-gzip', gunzip],
  ['deflate', inflate],
  ['br', promisify(zlib.brotliDecompress)],
  ['identity', async (bytes) => bytes],
])

const MOST_CODINGS = 3

/** As an `Accept-Encoding` lists them. */
export const KNOWN_CODINGS = 'gzip, deflate, br'

export class UnknownCoding extends Error {}

/** Undoes a `Content-Encoding`. It gives `undefined` where the result would pass `limit`, and throws on bad data. */
export async function decompress(bytes: Buffer, encoding: string, limit: number): Promise<Buffer | undefined> {
  const codings = encoding.toLowerCase().match(/[^\s,]+/g) ?? []
  if (codings.length > MOST_CODINGS) throw new Error('too many content encodings')
  let plain = bytes
  for (const coding of codings.reverse()) {
    const undo = INFLATERS.get(coding)
    if (!undo) throw new UnknownCoding(`unknown content encoding "${coding}"`)
    try {
      plain = await undo(plain, { maxOutputLength: limit })
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') return undefined
      throw error
    }
  }
  return plain
}

/** The encoding that a byte-order mark announces. */
export function markedEncoding(bytes: Uint8Array): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8'
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le'
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be'
  return undefined
}

const CHARSET_OTHER_THAN_UTF8 = /;\s*charset="?(?!"|utf-?8)([^\s";]+)/i

/** Reads a body by its byte-order mark, else its declared charset, else as UTF-8. It throws on an unknown charset. */
export function decodeText(bytes: Buffer, headers: Headers): string {
  const encoding = markedEncoding(bytes) ?? CHARSET_OTHER_THAN_UTF8.exec(String(headers['content-type']))?.[1]
  return encoding ? new TextDecoder(encoding).decode(bytes) : bytes.toString()
}
