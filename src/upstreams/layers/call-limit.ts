import { limitExceeded } from '../../core/limits.ts'
import { Outcome } from '../../core/outcome.ts'
import type { CallLayer } from '../call.ts'

/** Counts a request's calls, and refuses those past its limit. */
export const callLimit: CallLayer = (call, next) => {
  const { request } = call
  if (request.calls >= request.limits.calls) return Outcome.failure(limitExceeded('calls', request.limits))
  request.calls++
  return next(call)
}
