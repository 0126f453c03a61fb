import { endToEndHeader } from '../../core/headers.ts'
import type { CallLayer } from '../call.ts'

/** Copies the listed headers to the client's reply. Cookies add up; of any other header, the last one stays. */
export function returnedHeaders(names: readonly string[]): CallLayer | undefined {
  if (names.length === 0) return undefined
  return async (call, next) => {
    const result = await next(call)
    const { replyHeaders, freshness } = call.request
    for (const name of names) {
      const value = endToEndHeader(result.headers, name)
      if (value === undefined) continue
      freshness?.returnedHeaders.add(name)
      replyHeaders[name] = name === 'set-cookie' ? [...new Set([replyHeaders[name] ?? [], value].flat())] : value
    }
    return result
  }
}
