import { Metadata } from '@grpc/grpc-js'
import type { Headers } from '../../core/request.ts'
import { illegalHeader } from '../header-rules.ts'
import { DETAILS_TRAILER } from './status-details.ts'

/** The value of a name that ends in `-bin` is base64 on Weft's side. */
export function toMetadata(headers: Readonly<Record<string, string>>): Metadata {
  const metadata = new Metadata()
  for (const [name, value] of Object.entries(headers)) {
    try {
      metadata.set(name, /-bin$/i.test(name) ? Buffer.from(value, 'base64') : value)
    } catch {
      throw illegalHeader(name)
    }
  }
  return metadata
}

/** The details of a status are no header: they may hold a stack. */
export function addMetadata(headers: Headers, metadata: Metadata): void {
  for (const [name, values] of Object.entries(metadata.toJSON())) {
    if (name === DETAILS_TRAILER) continue
    const texts = values.map((value) => (typeof value === 'string' ? value : value.toString('base64')))
    headers[name] = texts.length === 1 ? texts[0] : texts
  }
}
