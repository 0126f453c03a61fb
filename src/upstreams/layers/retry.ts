import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Handler } from '../../core/handler.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Call, CallLayer, Result } from '../call.ts'
import { ConnectionError } from '../failures.ts'
import { RetryBudget } from './retry-budget.ts'

const BACKEND_WAS_AWAY = new Set([502, 503, 504])
const FIRST_PAUSE_MS = 20

const pushbacks = new WeakMap<object, number>()

/** Notes the pause, in milliseconds, that a backend has asked for before a call which failed with this cause is retried. */
export function notePushback(cause: Error, pause: number): void {
  pushbacks.set(cause, pause)
}

/** Tries a read again after a connection error, or a status that says the backend was not there. */
export function retry(retries: number): CallLayer | undefined {
  if (retries === 0) return undefined
  const budget = new RetryBudget()

  function attempt(call: Call, next: Handler<Call, Outcome<Result>>, tries: number): Outcome<Result> {
    const final = new Outcome<Result>()
    next(call).whenSettled((outcome) => {
      const delay = isWorthAnotherTry(outcome) && tries < retries ? delayAfter(outcome, call, tries) : undefined
      if (delay === undefined || !budget.withdraw(performance.now())) return final.follow(outcome)
      // A proxied body that nobody reads would block its connection.
      if (!outcome.hasFailed && outcome.value.body instanceof Readable) outcome.value.body.destroy()
      void pause(call, delay).then(() => final.follow(attempt(call, next, tries + 1)))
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

/** Ours is random, so that calls which failed together do not come back together. A backend's may leave no time to try. */
function delayAfter({ error }: Outcome<Result>, { endsAt }: Call, tries: number): number | undefined {
  const asked = error instanceof ConnectionError ? pushbacks.get(error.cause as object) : undefined
  if (asked === undefined) return Math.random() * FIRST_PAUSE_MS * 2 ** tries
  return performance.now() + asked < endsAt ? asked : undefined
}

/** A cancellation cuts it short. */
async function pause({ cancellation }: Call, delay: number): Promise<void> {
  await sleep(delay, undefined, { signal: cancellation.signal }).catch(() => undefined)
}
