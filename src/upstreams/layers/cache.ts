import { type CallLayer, isSuccess, type Result } from '../call.ts'
import type { CallCache } from '../call-cache.ts'

/** Answers a call that has a cache policy from the cache, or keeps its result there if it is a success. */
export function cache(calls: CallCache): CallLayer {
  return (call, next) => {
    const policy = call.options.cache
    if (!policy) return next(call)
    const key = calls.keyOf(call.message, policy, call.request)

    const makeAndKeep = async (): Promise<Result> => {
      const result = await next(call)
      // A cookie is for the one client that it was sent to.
      const { 'set-cookie': _cookie, ...headers } = result.headers
      if (isSuccess(result)) calls.write(key, { ...result, headers }, policy, call.request)
      else call.request.freshness?.spoil()
      return result
    }
    if (call.afresh) return makeAndKeep()
    return calls.read([key], call.request).then(([kept]) => (kept as Result | undefined) ?? makeAndKeep())
  }
}
