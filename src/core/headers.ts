import type { Headers } from './request.ts'

/** These describe one connection, and no message takes them any further (RFC 9110, section 7.6.1). */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
])

/** These describe a body's very bytes, and are wrong once that has been changed. */
export const OF_THE_BYTES = [
  'content-length',
  'content-encoding',
  'content-md5',
  'content-digest',
  'repr-digest',
  'digest',
]

export const HEADER_NAME = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i

/** A header's value, unless the sender's `Connection` header says that it is for this hop alone. */
export function endToEndHeader(headers: Headers, name: string): string | string[] | undefined {
  const value = headers[name]
  const { connection } = headers
  if (value === undefined || connection === undefined || connection === 'keep-alive') return value
  const options = String(connection).toLowerCase().split(',')
  return options.some((option) => option.trim() === name) ? undefined : value
}

/** The names that a message's `Connection` header keeps for this hop, beyond those that always are. */
function connectionOptions({ connection }: Headers): string[] {
  if (connection === undefined || connection === 'keep-alive') return []
  const names =
    connection
      .toString()
      .toLowerCase()
      .match(/[^\s,]+/g) ?? []
  // Without these, the message could not be read.
  return names.filter((name) => !HOP_BY_HOP.has(name) && name !== 'content-length' && name !== 'host')
}

export function withoutConnectionOptions(headers: Headers): Headers {
  const names = connectionOptions(headers)
  return names.length === 0
    ? headers
    : Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)))
}

/** Do this before adding a header to a request. A client could otherwise have that dropped, by naming it. */
export function dropConnectionOptions(headers: Headers): void {
  const names = connectionOptions(headers)
  for (const name of names) delete headers[name]
  if (names.length > 0) delete headers.connection
}

/** The type and subtype of a `Content-Type`, in lower case. */
export function mediaTypeOf(headers: Headers): string {
  const value = String(headers['content-type'] ?? '')
  const end = value.indexOf(';')
  return (end < 0 ? value : value.slice(0, end)).trim().toLowerCase()
}

/** A JSON message's `Content-Type`, for the same message written anew. */
export function typeInUtf8(headers: Headers): string {
  return String(headers['content-type'] ?? 'application/json').replace(/charset=(?!"?utf-8)[^;]*/i, 'charset=utf-8')
}

export function isJsonType(mediaType: string): boolean {
  return mediaType === 'application/json' || mediaType.endsWith('+json')
}

export const FORM_TYPE = 'application/x-www-form-urlencoded'

/** `names` is one name, or a list with commas. */
export function addVary(headers: Headers, names: string): void {
  headers.vary = headers.vary === undefined ? names : `${headers.vary}, ${names}`
}

/** Any text as a header's value in HTTP and gRPC alike: what is not printable ASCII is percent-encoded as UTF-8. */
export function asHeaderValue(text: string): string {
  return text.replace(/[^ -~]+/g, (others) => encodeURIComponent(others.toWellFormed()))
}
