import type { Headers } from './request.ts'

const WITH_ZONE = /^[a-z]{3,9}, \d\d?[ -][a-z]{3}[ -](\d\d){1,2} \d\d:\d\d:\d\d GMT$/i
/** As C's `asctime` writes it. It means GMT too. */
const WITHOUT_ZONE = /^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i

/**
 * A header's time in milliseconds, or `NaN` if it has none of the three forms of RFC 9110, section 5.6.7. `Date.parse`
 * alone would take `3600` for a year, and a time without a zone for a local one.
 */
export function parseHttpDate(header: Headers[string]): number {
  const text = String(header)
  if (WITH_ZONE.test(text)) return Date.parse(text)
  return WITHOUT_ZONE.test(text) ? Date.parse(`${text} GMT`) : Number.NaN
}
