import type { CallOutcome } from '../../core/call-outcome.ts'
import { HANG_UP } from '../../core/deadline.ts'
import { WeftError } from '../../core/errors.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Attempt, Step } from '../../core/trail.ts'
import { property } from '../../core/values.ts'
import { type Call, type CallLayer, isOutage, type Result } from '../call.ts'
import { BreakerOpen } from '../failures.ts'
import type { Host } from '../hosts/host.ts'

/** Notes each call on its request's trail. */
export function observe(upstream: string, protocol: string): CallLayer {
  return (call, next) => {
    const { trail, bff } = call.request
    if (!trail) return next(call)
    const note = trail.beginCall(upstream, call.options.label, call.keys)
    call.observed = { note, protocol, headers: undefined }
    return next(call).whenSettled((outcome) => {
      conclude(note, outcome, protocol)
      trail.endCall(note, bff)
    })
  }
}

/** The bottom of every stack. */
export function sendTo(host: Host, call: Call): Outcome<Result> {
  const { observed, message, request } = call
  if (!observed) return Outcome.of(host.transport.send(call))
  const { note, protocol } = observed
  const span = request.trail?.trace?.beginAttempt(note, {
    protocol,
    origin: host.origin,
    method: message.method,
    path: message.path,
  })
  observed.headers = span?.headers
  const attempt: Attempt = {
    host: host.label,
    startedAt: performance.now(),
    endedAt: 0,
    outcome: undefined,
    status: undefined,
    why: undefined,
  }
  note.attempts.push(attempt)
  return Outcome.of(host.transport.send(call)).whenSettled((outcome) => {
    conclude(attempt, outcome, protocol)
    span?.end(attempt, outcome.hasFailed ? undefined : outcome.value.rpcStatus)
  })
}

function conclude(step: Step, outcome: Outcome<Result>, protocol: string): void {
  step.endedAt = performance.now()
  if (outcome.hasFailed) {
    step.outcome = outcomeOf(outcome.error)
    step.why = whyOf(outcome.error)
    return
  }
  const { status, body, rpcStatus } = outcome.value
  step.status = status
  if (status >= 400) step.outcome = isOutage(status) ? 'error' : 'refused'
  else step.outcome = protocol === 'graphql' && hasCrashed(body) ? 'error' : 'success'
  if (step.outcome === 'error') step.why = status < 400 ? 'an internal error' : (rpcStatus ?? `status ${status}`)
}

/** A GraphQL service tells of an exception with a 200. */
function hasCrashed(body: unknown): boolean {
  const errors = property(body, 'errors')
  return (
    Array.isArray(errors) &&
    errors.some((one) => /^INTERNAL/.test(String(property(property(one, 'extensions'), 'code'))))
  )
}

const OUTCOME_OF_CODE: Record<string, CallOutcome> = {
  UPSTREAM_TIMEOUT: 'timeout',
  UPSTREAM_UNAVAILABLE: 'unreachable',
  OVERLOADED: 'overloaded',
}

function outcomeOf(error: unknown): CallOutcome {
  if (error instanceof BreakerOpen) return 'breaker_open'
  if (!(error instanceof WeftError)) return 'error'
  return error === HANG_UP || !error.outage ? 'cancelled' : (OUTCOME_OF_CODE[error.code] ?? 'error')
}

/** A coded error's message is fit for clients, and so is a system's code such as `ECONNREFUSED`. */
function whyOf(error: unknown): string {
  if (!(error instanceof WeftError)) return 'an internal error'
  const code = property(error.cause, 'code')
  const said = error.message.replace(/^The upstream ".*?" |\.$/g, '')
  return typeof code === 'string' && /^\w{1,40}$/.test(code) ? `${said} (${code})` : said
}
