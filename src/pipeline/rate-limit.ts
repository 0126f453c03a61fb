import { digest } from '../core/digest.ts'
import { WeftError } from '../core/errors.ts'
import { identityKey } from '../core/identity.ts'
import { unknownName } from '../core/nearest.ts'
import { acrossKeys, choice, complain, integer, lifetime, section, templated } from '../core/options/types.ts'
import { errorReply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import { compileValue, referencesIn } from '../core/template/render.ts'
import { REQUEST_SCOPES, Template } from '../core/template/template.ts'
import { isMissing, toText } from '../core/values.ts'
import type { LimitRule, LimitVerdict } from '../store/store.ts'
import { filterKind, type RequestLayer } from './filter.ts'

type KeyOf = (request: ServedRequest) => string

const byAddress: KeyOf = ({ ip }) => `ip:${ip}`

const KEYS = {
  identity: (request) => (request.identity ? identityKey(request.identity) : byAddress(request)),
  ip: byAddress,
  global: () => 'all',
} satisfies Record<string, KeyOf>

const by = templated(REQUEST_SCOPES).transform((given, context) => {
  const name = given instanceof Template ? given.text : given
  if (name === undefined) return given as Template
  if (typeof name === 'string' && Object.hasOwn(KEYS, name)) return name as keyof typeof KEYS
  return complain(context, unknownName('"by" value', String(name), [...Object.keys(KEYS), '${headers.NAME}']))
})

const options = section({
  limit: integer(1).describe('How many requests are allowed in each span of "per".'),
  per: lifetime().describe('The span of time, such as 1m.'),
  algorithm: choice(['slidingWindow', 'tokenBucket']).default('slidingWindow'),
  burst: integer(1).optional().describe('The capacity of a token bucket. Default: "limit".'),
  by: by.default('identity').describe('Whose requests count together: identity, ip, global or a template.'),
})
  .check(
    acrossKeys(({ burst, algorithm }, context) => {
      if (burst !== undefined && algorithm === 'slidingWindow')
        complain(context, 'needs algorithm: tokenBucket', ['burst'])
    }),
  )
  .describe('Limits how many requests each caller may make.')

const TOO_MANY = new WeftError('RATE_LIMITED', 'Too many requests.')
const LONGEST_KEY = 200

export const rateLimit = filterKind({
  options,
  create({ limit, per, algorithm, burst = limit, by }, { store, site, service }) {
    const rule: LimitRule = { algorithm, limit, per, burst }
    const capacity = String(algorithm === 'tokenBucket' ? burst : limit)
    // The same filter finds its counts again after a reload.
    const prefix = `${digest(JSON.stringify([service, site.path, rule])).slice(0, 12)}:`
    const keyOf = by instanceof Template ? compileKey(by) : KEYS[by]
    const scopes = referencesIn(by).map(({ scope }) => scope)

    const layer: RequestLayer = async (request, next) => {
      // A body that cannot be read counts against the address. The action then says what is wrong with it.
      if (scopes.includes('body')) await request.json().catch(() => undefined)
      const key = keyOf(request)
      const verdict = await store.limits.take(prefix + (key.length > LONGEST_KEY ? digest(key) : key), rule)
      tell(request, capacity, verdict)
      return verdict.allowed ? next(request) : errorReply(TOO_MANY, request)
    }
    return { layer, needsIdentity: scopes.includes('auth') }
  },
})

/** A caller who leaves the value out is counted by address, and so gains nothing by it. */
function compileKey(template: Template): KeyOf {
  const lookUp = compileValue(template)
  return (request) => {
    const value = lookUp({ request })
    return isMissing(value) ? byAddress(request) : `value:${toText(value)}`
  }
}

/** Of several limits, the client is told of the one that it will meet first. */
function tell({ replyHeaders }: ServedRequest, capacity: string, { allowed, remaining, reset }: LimitVerdict): void {
  if (allowed && Number(replyHeaders['ratelimit-remaining']) <= remaining) return
  const seconds = String(Math.max(1, Math.ceil(reset / 1000)))
  replyHeaders['ratelimit-limit'] = capacity
  replyHeaders['ratelimit-remaining'] = String(remaining)
  replyHeaders['ratelimit-reset'] = seconds
  if (!allowed) replyHeaders['retry-after'] = seconds
}
