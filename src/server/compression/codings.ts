import type { Transform } from 'node:stream'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

type Body = string | Uint8Array

export interface Coding {
  name: 'br' | 'gzip'
  now(body: Body): Buffer
  /** In the thread pool. */
  later(body: Body): Promise<Buffer>
  /** It holds nothing back: each chunk that goes in comes out. */
  stream(): Transform
}

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_LGWIN, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants

// On JSON, gzip's default level takes up to three times the CPU to save a tenth to a fifth of what is left.
const GZIP_OPTIONS = { level: 3 }
/** The default window of 4 MB would be allocated for each stream. */
const BROTLI_OPTIONS = { params: { [BROTLI_PARAM_QUALITY]: 2, [BROTLI_PARAM_LGWIN]: 18 } }

const [brotliLater, gzipLater] = [promisify(zlib.brotliCompress), promisify(zlib.gzip)]

const BROTLI: Coding = {
  name: 'br',
  now: (body) => zlib.brotliCompressSync(body, BROTLI_OPTIONS),
  later: (body) => brotliLater(body, BROTLI_OPTIONS),
  stream: () => zlib.createBrotliCompress({ ...BROTLI_OPTIONS, flush: BROTLI_OPERATION_FLUSH }),
}

const GZIP: Coding = {
  name: 'gzip',
  now: (body) => zlib.gzipSync(body, GZIP_OPTIONS),
  later: (body) => gzipLater(body, GZIP_OPTIONS),
  stream: () => zlib.createGzip({ ...GZIP_OPTIONS, flush: Z_SYNC_FLUSH }),
}

/** The coding that an `Accept-Encoding` likes best (RFC 9110, section 12.5.3), or `undefined` for none. Brotli wins a tie. */
export function preferredCoding(accepted: string): Coding | undefined {
  const weights = new Map<string, number>()
  for (const item of accepted.toLowerCase().split(',')) {
    const [name = '', weight] = item.split(/;\s*q=/)
    weights.set(name.trim(), weight === undefined ? 1 : Number(weight) || 0)
  }
  const others = weights.get('*') ?? 0
  const ofBrotli = weights.get('br') ?? others
  const ofGzip = weights.get('gzip') ?? weights.get('x-gzip') ?? others
  const best = Math.max(ofBrotli, ofGzip)
  if (best <= 0 || best < (weights.get('identity') ?? others)) return undefined
  return ofBrotli === best ? BROTLI : GZIP
}
