import type { z } from 'zod'
import type { Cancellation } from '../../core/cancellation.ts'
import { WeftError } from '../../core/errors.ts'
import { integer, section } from '../../core/options/types.ts'
import { Outcome } from '../../core/outcome.ts'
import type { CallLayer } from '../call.ts'

export const concurrencyOptions = section({
  max: integer(1).default(1024).describe('Calls that run at once.'),
  queue: integer(0).default(1024).describe('Calls that wait for their turn. Any more are refused.'),
})

/** Bounds the calls that run and the calls that wait, so that one slow backend cannot take all memory and sockets. */
export function concurrency(upstream: string, { max, queue }: z.output<typeof concurrencyOptions>): CallLayer {
  const overloaded = new WeftError('OVERLOADED', `Too many calls are waiting for the upstream "${upstream}".`, {
    headers: { 'retry-after': '1' },
  })
  const waiting = new Set<() => void>()
  let running = 0

  function turn(cancellation: Cancellation): Promise<void> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        cancellation.off(leave)
        resolve()
      }
      const leave = (reason: WeftError): void => {
        waiting.delete(start)
        reject(reason)
      }
      waiting.add(start)
      cancellation.on(leave)
    })
  }

  /** A call that ends hands its place straight to the next in line, so that no newcomer can slip in between. */
  function release(): void {
    const start = waiting.size > 0 ? waiting.values().next().value : undefined
    if (!start) {
      running--
      return
    }
    waiting.delete(start)
    start()
  }

  return (call, next) => {
    if (running < max) {
      running++
      return next(call).whenSettled(release)
    }
    const refusal = call.cancellation.reason ?? (waiting.size >= queue ? overloaded : undefined)
    if (refusal) return Outcome.failure(refusal)
    return Outcome.of(turn(call.cancellation).then(() => next(call).whenSettled(release).toPromise()))
  }
}
