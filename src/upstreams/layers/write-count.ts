import type { CallLayer } from '../call.ts'
import { isUnsent } from '../failures.ts'

/**
 * Counts the writes that may have taken effect, for a request that asks. It stands last, so that a call which another
 * layer has refused is not counted. A 401 says that the request "has not been applied" (RFC 9110, section 15.5.2).
 */
export const writeCount: CallLayer = (call, next) => {
  const { writes } = call.request
  if (!writes || call.options.read || call.cancellation.reason) return next(call)
  writes.count++
  return next(call).whenSettled((outcome) => {
    if (outcome.hasFailed ? isUnsent(outcome.error) : outcome.value.status === 401) writes.count--
  })
}
