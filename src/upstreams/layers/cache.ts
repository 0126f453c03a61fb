import type { Handler } from '../../core/handler.ts'
import { Outcome } from '../../core/outcome.ts'
import { type CachePolicy, type Call, type CallLayer, isSuccess, type Result } from '../call.ts'
import type { CallCache } from '../call-cache.ts'

/** Answers a call that has a cache policy from the cache, or keeps its result there if it is a success. */
export function cache(calls: CallCache): CallLayer {
  async function throughCache(call: Call, policy: CachePolicy, next: Handler<Call, Outcome<Result>>): Promise<Result> {
    const { message, request, afresh } = call
    const key = calls.keyOf(message, policy, request)
    const [kept] = afresh ? [] : await calls.read([key], request)
    if (kept) return kept as Result

    const result = await next(call).toPromise()
    // A cookie is for the one client that it was sent to.
    const { 'set-cookie': _cookie, ...headers } = result.headers
    if (isSuccess(result)) calls.write(key, { ...result, headers }, policy, request)
    else request.freshness?.spoil()
    return result
  }

  return (call, next) => (call.options.cache ? Outcome.of(throughCache(call, call.options.cache, next)) : next(call))
}
