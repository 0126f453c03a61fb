import { isFailure } from '../core/call-outcome.ts'
import { statusOfCode } from '../core/errors.ts'
import type { ServedRequest } from '../core/request.ts'
import type { Ending, Trail } from '../core/trail.ts'

/** What a client has got. A refusal of the client's own making is `ok`: the gateway and its backends did their job. */
export type Verdict = 'ok' | 'degraded' | 'failed'

export function verdictOf({ errorCodes, degraded, calls }: Trail, { status, headers, cutOff }: Ending): Verdict {
  if (status >= 500 || cutOff === 'broke off') return 'failed'
  if (errorCodes) {
    const isOurs = [...errorCodes].some((code) => (statusOfCode(code) ?? 0) >= 500)
    if (isOurs || calls.some(({ outcome }) => isFailure(outcome))) return 'failed'
  }
  return degraded || headers['x-degraded'] !== undefined ? 'degraded' : 'ok'
}

/** The pattern that a request has matched. No client can make a new one. */
export function routeOf({ route, builtInRoute, speaksGraphql }: ServedRequest): string {
  return route?.path ?? builtInRoute ?? (speaksGraphql ? '/graphql' : 'other')
}

export function tenths(ms: number): number {
  return Math.round(ms * 10) / 10
}
