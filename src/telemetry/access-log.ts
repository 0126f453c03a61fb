import { isFailure } from '../core/call-outcome.ts'
import type { Logger } from '../core/logger.ts'
import type { ServedRequest } from '../core/request.ts'
import type { EarlyRefusal, Ending, Trail } from '../core/trail.ts'
import { tenths } from './verdict.ts'

const MOST_FAILED_CALLS = 10
/** With these, no client can make a line so long that those of two workers get mixed in one pipe. */
const LONGEST_PATH = 500
const LONGEST_NAME = 200

/** One line for a request that has ended. The query is left out, since it may hold a token. */
export function logAccess(request: ServedRequest, trail: Trail, { status, code, cutOff }: Ending): void {
  const { identity } = request
  const line = {
    requestId: request.id,
    traceId: trail.trace?.id,
    bff: request.bff,
    method: request.method,
    path: request.path.slice(0, LONGEST_PATH),
    status,
    cutOff,
    ms: tenths(performance.now() - request.deadline.startedAt),
    ip: request.ip,
    kind: identity?.kind,
    sub: identity?.claims?.sub,
    consumer: identity?.consumer?.username,
    app: request.app?.name,
    appVersion: request.app?.version,
    operation: request.operationName?.slice(0, LONGEST_NAME),
    calls: request.calls,
    failedCalls: failedCallsOf(trail),
    errors: trail.errorCodes ? [...trail.errorCodes] : code && [code],
    degraded: trail.degraded,
  }
  request.log.info(line, 'request')
}

export function logEarlyRefusal(refusal: EarlyRefusal, log: Logger): void {
  log.info({ ...refusal, path: refusal.path?.slice(0, LONGEST_PATH) }, 'request')
}

function failedCallsOf({ calls }: Trail): object[] | undefined {
  const failed = calls.filter(({ outcome }) => isFailure(outcome))
  if (failed.length === 0) return undefined
  return failed.slice(0, MOST_FAILED_CALLS).map(({ upstream, label, outcome, why, attempts }) => ({
    upstream,
    for: label,
    outcome,
    why,
    attempts: attempts.length,
  }))
}
