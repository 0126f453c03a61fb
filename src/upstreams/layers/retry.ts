import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Handler } from '../../core/handler.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Call, CallLayer, Result } from '../call.ts'
import { ConnectionError } from '../failures.ts'
import { RetryBudget } from './retry-budget.ts'

const BACKEND_WAS_AWAY = new Set([502, 503, 504])
const FIRST_PAUSE_MS = 20

/** Tries a read again after a connection error, or a status that says the backend was not there. */
export function retry(retries: number): CallLayer | undefined {
  if (retries === 0) return undefined
  const budget = new RetryBudget()

  function attempt(call: Call, next: Handler<Call, Outcome<Result>>, tries: number): Outcome<Result> {
    const final = new Outcome<Result>()
    next(call).whenSettled((outcome) => {
      const isRetried = isWorthAnotherTry(outcome) && tries < retries && budget.withdraw(performance.now())
      if (!isRetried) return final.follow(outcome)
      // A proxied body that nobody reads would block its connection.
      if (!outcome.hasFailed && outcome.value.body instanceof Readable) outcome.value.body.destroy()
      void pause(call, tries).then(() => final.follow(attempt(call, next, tries + 1)))
    })
    return final
  }

  return (call, next) => {
    budget.deposit()
    return call.options.read ? attempt(call, next, 0) : next(call)
  }
}

function isWorthAnotherTry(outcome: Outcome<Result>): boolean {
  return outcome.hasFailed ? outcome.error instanceof ConnectionError : BACKEND_WAS_AWAY.has(outcome.value.status)
}

/** It is random, so that calls which failed together do not come back together. A cancellation cuts it short. */
async function pause({ cancellation }: Call, tries: number): Promise<void> {
  await sleep(Math.random() * FIRST_PAUSE_MS * 2 ** tries, undefined, { signal: cancellation.signal }).catch(
    () => undefined,
  )
}
