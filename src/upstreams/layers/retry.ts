import { setTimeout as sleep } from 'node:timers/promises'
import type { Call, CallLayer } from '../call.ts'
import { ConnectionError } from '../failures.ts'
import { RetryBudget } from './retry-budget.ts'

const WORTH_ANOTHER_TRY = new Set([502, 503, 504])
const FIRST_PAUSE_MS = 20

/** Tries a read again after a connection error, or a status that says the backend was not there. */
export function retry(retries: number): CallLayer | undefined {
  if (retries === 0) return undefined
  const budget = new RetryBudget()
  const mayRetry = (attempt: number): boolean => attempt < retries && budget.withdraw(performance.now())

  return async (call, next) => {
    budget.deposit()
    if (!call.options.read) return next(call)
    for (let attempt = 0; ; attempt++) {
      try {
        const result = await next(call)
        if (!WORTH_ANOTHER_TRY.has(result.status) || !mayRetry(attempt)) return result
      } catch (error) {
        if (!(error instanceof ConnectionError) || !mayRetry(attempt)) throw error
      }
      await pause(call, attempt)
    }
  }
}

/** The pause is random, so that calls which failed together do not come back together. */
async function pause({ cancellation }: Call, attempt: number): Promise<void> {
  try {
    await sleep(Math.random() * FIRST_PAUSE_MS * 2 ** attempt, undefined, { signal: cancellation.signal })
  } catch {
    throw cancellation.reason
  }
}
