import type { Headers } from './request.ts'

/** These describe one connection, and no message takes them any further (RFC 9110, section 7.6.1). */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
])

export const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i

/** A header's value, unless the sender's `Connection` header says that it is for this hop alone. */
export function endToEndHeader(headers: Headers, name: string): string | string[] | undefined {
  const value = headers[name]
  const { connection } = headers
  if (value === undefined || connection === undefined || connection === 'keep-alive') return value
  const options = String(connection).toLowerCase().split(',')
  return options.some((option) => option.trim() === name) ? undefined : value
}

/** The type and subtype of a `Content-Type`, in lower case. */
export function mediaTypeOf(headers: Headers): string {
  const value = String(headers['content-type'] ?? '')
  const end = value.indexOf(';')
  return (end < 0 ? value : value.slice(0, end)).trim().toLowerCase()
}

export function isJsonType(mediaType: string): boolean {
  return mediaType === 'application/json' || mediaType.endsWith('+json')
}
