import { Metadata } from '@grpc/grpc-js'
import { WeftError } from '../../core/errors.ts'
import type { Headers } from '../../core/request.ts'
import { illegalHeader } from '../header-rules.ts'
import { DETAILS_TRAILER } from './status-details.ts'

const BASE64 = /^[\w+/-]*={0,2}$/

/** The value of a name that ends in `-bin` is base64 on Weft's side, with commas between several. */
export function toMetadata(headers: Readonly<Record<string, string>>): Metadata {
  const metadata = new Metadata()
  for (const [name, value] of Object.entries(headers)) {
    // Node refuses to send it, which grpc-js would take for a bad connection, and make new ones until time is up.
    if (/^http2-settings$/i.test(name)) throw new WeftError('BAD_USER_INPUT', `gRPC cannot carry the header "${name}".`)
    try {
      if (!/-bin$/i.test(name)) metadata.set(name, value)
      else for (const one of value.split(',')) metadata.add(name, bytesOf(one.trim()))
    } catch {
      throw illegalHeader(name)
    }
  }
  return metadata
}

/** Node would skip what is not base64, and send the rest. */
function bytesOf(text: string): Buffer {
  if (!BASE64.test(text)) throw new Error('not base64')
  return Buffer.from(text, 'base64')
}

/** The details of a status are no header: they may hold a stack. */
export function addMetadata(headers: Headers, metadata: Metadata): void {
  for (const [name, values] of Object.entries(metadata.toJSON())) {
    if (name === DETAILS_TRAILER) continue
    const texts = values.map((value) => (typeof value === 'string' ? value : value.toString('base64')))
    headers[name] = texts.length === 1 ? texts[0] : texts
  }
}
