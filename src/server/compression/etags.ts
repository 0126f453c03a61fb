import type { Headers } from '../../core/request.ts'
import type { Coding } from './codings.ts'

// A strong ETag stands for exact bytes, so a compressed reply needs one of its own (RFC 9110, section 8.8.3). Making it
// weak would do, but a weak one never passes `If-Match`. So it gets a suffix, which is taken off what clients send back.

const ANY_SUFFIX = /-weft-(?:br|gzip)"/g

const suffixOf = ({ name }: Coding): string => `-weft-${name}"`

export function codedTag(etag: string, coding: Coding): string {
  if (etag.startsWith('W/')) return etag
  // Some backends leave the quotes out.
  return etag.endsWith('"') ? etag.slice(0, -1) + suffixOf(coding) : etag
}

/** Turns a request's tags into those that their maker knows. `If-Range` keeps its own: no range is compressed. */
export function restoreTags(headers: Headers, coding: Coding | undefined): void {
  const { 'if-match': expected, 'if-none-match': known } = headers
  if (expected !== undefined) headers['if-match'] = String(expected).replace(ANY_SUFFIX, '"')
  if (known !== undefined && coding) headers['if-none-match'] = String(known).replaceAll(suffixOf(coding), '"')
}
