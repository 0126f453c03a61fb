import { digest } from '../../core/digest.ts'
import { BY_CALLER, BY_PERMISSIONS } from '../../core/freshness.ts'
import { callerKey } from '../../core/identity.ts'
import { stringifyJson } from '../../core/json.ts'
import type { Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import { compileLookup } from '../../core/template/scope.ts'

/** The key of the one reply under `key` that fits what a request has for each of `varies`. */
export function variantKey(key: string, varies: readonly string[], request: ServedRequest): string {
  const values = varies.map((part) => {
    if (part === BY_CALLER) return callerKey(request)
    return part === BY_PERMISSIONS
      ? [request.identity, request.vouchedFor]
      : compileLookup(JSON.parse(part))({ request })
  })
  return `${key}:${digest(stringifyJson([varies, values]))}`
}

export function marked(reply: Reply, status: 'HIT' | 'MISS' | 'STALE' | 'BYPASS'): Reply {
  reply.headers['x-cache-status'] = status
  return reply
}
