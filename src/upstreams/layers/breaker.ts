import { z } from 'zod'
import { HANG_UP } from '../../core/deadline.ts'
import { alsoWritten } from '../../core/options/spellings.ts'
import { duration, fraction, integer, section } from '../../core/options/types.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Call, CallLayer, Result } from '../call.ts'
import { BreakerOpen } from '../failures.ts'
import type { Circuit } from './circuit.ts'
import { type Verdict, verdictOn } from './verdict.ts'

const breakerSettings = section({
  failureRate: fraction().default(0.5).describe('The share of failed calls at which it opens.'),
  minCalls: integer(1).default(10).describe('The calls that it must have seen in the window.'),
  window: duration().prefault('10s').describe('How far back it looks.'),
  coolDown: duration().prefault('5s').describe('How long it stays open before it lets one call through.'),
  slowCall: duration().optional().describe('A call that takes this long counts as failed, though its answer is used.'),
})

/** `false` becomes `null`, since zod names the mistakes inside a nullable section, but not inside a union. */
export const breakerOptions = z.preprocess((given) => {
  if (given === false) return null
  return given === true || given === null ? {} : given
}, alsoWritten(breakerSettings, () => [{ type: 'boolean' }]).nullable())

export type BreakerSettings = z.output<typeof breakerSettings>

/** Fails calls at once while the circuit is open, and tells the circuit how the others went. */
export function breaker(upstream: string, circuit: Circuit, slowCall: number | undefined): CallLayer {
  const isOpen = new BreakerOpen(
    'UPSTREAM_UNAVAILABLE',
    `The upstream "${upstream}" is failing, and is being left alone.`,
  )

  function judge(outcome: Outcome<Result>, call: Call, startedAt: number): Verdict {
    // One bad host among good ones is no reason to stop calling them all.
    if (call.balancing?.isHostOut) return 'unknown'
    const isSlow = slowCall !== undefined && outcome.error !== HANG_UP && timeWaited(call, startedAt) >= slowCall
    return isSlow ? 'failed' : verdictOn(outcome, call, startedAt)
  }

  return (call, next) => {
    const ticket = circuit.admit()
    if (ticket === undefined) return Outcome.failure(isOpen)
    const startedAt = performance.now()
    return next(call).whenSettled((outcome) => circuit.report(ticket, judge(outcome, call, startedAt)))
  }
}

/** The time that an upload takes to arrive is the client's. */
function timeWaited({ passage }: Call, startedAt: number): number {
  return passage?.upload?.upstreamDelay ?? performance.now() - startedAt
}
