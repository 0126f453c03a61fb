import { z } from 'zod'
import { DEADLINE_PASSED } from '../../core/deadline.ts'
import { WeftError } from '../../core/errors.ts'
import { alsoWritten } from '../../core/options/spellings.ts'
import { duration, fraction, integer, section } from '../../core/options/types.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Call, CallLayer, Result } from '../call.ts'
import type { Circuit, Verdict } from './circuit.ts'

const breakerSettings = section({
  failureRate: fraction().default(0.5).describe('The share of failed calls at which it opens.'),
  minCalls: integer(1).default(10).describe('The calls that it must have seen in the window.'),
  window: duration().prefault('10s').describe('How far back it looks.'),
  coolDown: duration().prefault('5s').describe('How long it stays open before it lets one call through.'),
})

/** `false` becomes `null`, since zod names the mistakes inside a nullable section, but not inside a union. */
export const breakerOptions = z.preprocess((given) => {
  if (given === false) return null
  return given === true || given === null ? {} : given
}, alsoWritten(breakerSettings, () => [{ type: 'boolean' }]).nullable())

export type BreakerSettings = z.output<typeof breakerSettings>

/** Fails calls at once while the circuit is open, and tells the circuit how the others went. */
export function breaker(upstream: string, circuit: Circuit): CallLayer {
  const isOpen = new WeftError(
    'UPSTREAM_UNAVAILABLE',
    `The upstream "${upstream}" is failing, and is being left alone.`,
  )
  return (call, next) => {
    const ticket = circuit.admit()
    if (ticket === undefined) return Outcome.failure(isOpen)
    const startedAt = performance.now()
    return next(call).whenSettled((outcome) => circuit.report(ticket, verdictOn(outcome, call, startedAt)))
  }
}

function verdictOn(outcome: Outcome<Result>, { request }: Call, startedAt: number): Verdict {
  const { hasFailed, error } = outcome
  if (!hasFailed) return outcome.value.status >= 500 ? 'failed' : 'answered'
  if (error !== DEADLINE_PASSED) return error instanceof WeftError && error.outage ? 'failed' : 'unknown'
  // A call that the deadline cut off says something about the backend only if it had a fair share of the time.
  return performance.now() - startedAt >= request.deadline.duration / 2 ? 'failed' : 'unknown'
}
