import { digest } from '../../core/digest.ts'
import { WeftError } from '../../core/errors.ts'
import { errorReply, isWhole, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import { referencesIn } from '../../core/template/render.ts'
import { LEASE_MS, type LimitRule, type LimitStore, type LimitVerdict, StoreDown } from '../../store/store.ts'
import { type FilterContext, filterKind, type RequestLayer } from '../filter.ts'
import { compileCaller } from './callers.ts'
import { type RateLimitOptions, rateLimitOptions } from './options.ts'
import { compileRule } from './rules.ts'

const TOO_MANY = new WeftError('RATE_LIMITED', 'Too many requests.')
const STORE_DOWN = new StoreDown()

export const rateLimit = filterKind({
  options: rateLimitOptions,
  refusesWith: [429],
  create(options, context) {
    const { limit, burst = limit, by, count, onStoreDown } = options
    const { limits } = context.store
    const prefix = `${nameOf(options, context)}:`
    const [callerOf, ruleNow] = [compileCaller(by), compileRule(options)]
    const scopes = referencesIn(by).map(({ scope }) => scope)

    const layer: RequestLayer = async (request, next) => {
      // A body that cannot be read counts against the address. The action then says what is wrong with it.
      if (scopes.includes('body')) await request.json().catch(() => undefined)
      const amount = count === 'cost' ? Math.ceil((await request.cost?.()) ?? 1) : 1
      if (amount > burst) return errorReply(tooCostly(amount, burst), request)

      const [key, rule] = [prefix + callerOf(request), ruleNow()]
      const taken = limits.take(key, rule, amount)
      const verdict = taken instanceof Promise ? await taken : taken
      if (verdict.isLocal && onStoreDown === 'deny') {
        if (rule.algorithm === 'concurrent') void limits.release(key, rule.lease)
        return errorReply(STORE_DOWN, request)
      }
      tell(request, burst, verdict)
      if (!verdict.allowed) return errorReply(TOO_MANY, request)
      return rule.algorithm === 'concurrent' ? holdingLease(limits, key, rule, request, next) : next(request)
    }
    return { layer, needsIdentity: scopes.includes('auth') }
  },
})

/**
 * The same filter finds its counts again after a reload, and on every replica. A quota does so even with another limit
 * or another place in its list, since a month's count must not be lost to an edit.
 */
function nameOf({ limit, ...options }: RateLimitOptions, { owner, when, site }: FilterContext): string {
  const { per, by, count, algorithm, burst } = options
  const exactly = typeof per === 'string' ? [] : [site.path.at(-2), limit, algorithm, burst]
  return digest(JSON.stringify([owner, when, per, by, count, exactly])).slice(0, 12)
}

/** Waiting would not help. */
function tooCostly(cost: number, capacity: number): WeftError {
  return new WeftError('LIMIT_EXCEEDED', `The operation costs ${cost}, and the rate limit allows ${capacity} at most.`)
}

/** A request counts until it has its reply, or until the stream that it is answered with has ended. */
async function holdingLease(
  limits: LimitStore,
  key: string,
  rule: LimitRule & { algorithm: 'concurrent' },
  request: ServedRequest,
  next: Parameters<RequestLayer>[1],
): Promise<Reply> {
  const { deadline } = request
  const renewal = setInterval(() => limits.take(key, rule, 1), LEASE_MS / 3).unref()
  async function release(): Promise<void> {
    clearInterval(renewal)
    await limits.release(key, rule.lease)
  }
  let isStreaming = false
  try {
    const reply = await next(request)
    isStreaming = !isWhole(reply.body ?? '') && !deadline.reason
    return reply
  } finally {
    if (isStreaming) deadline.on(release)
    // The client's next request may come to another replica at once.
    else await release()
  }
}

/** Of several limits, the client is told of the one that it will meet first. */
function tell({ replyHeaders }: ServedRequest, capacity: number, { allowed, remaining, reset }: LimitVerdict): void {
  if (allowed && Number(replyHeaders['ratelimit-remaining']) <= remaining) return
  const seconds = String(Math.max(1, Math.ceil(reset / 1000)))
  replyHeaders['ratelimit-limit'] = String(capacity)
  replyHeaders['ratelimit-remaining'] = String(remaining)
  replyHeaders['ratelimit-reset'] = seconds
  if (!allowed) replyHeaders['retry-after'] = seconds
}
