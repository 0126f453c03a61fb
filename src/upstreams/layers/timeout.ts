import { Cancellation } from '../../core/cancellation.ts'
import type { WeftError } from '../../core/errors.ts'
import { Outcome } from '../../core/outcome.ts'
import type { CallLayer } from '../call.ts'
import { timedOut } from '../failures.ts'

/** Cancels a call, with its retries, when its time is up or its request is cancelled. */
export function timeout(upstream: string, usual: number): CallLayer {
  const timeIsUp = timedOut(upstream)
  return (call, next) => {
    const outer = call.cancellation
    if (outer.reason) return Outcome.failure(outer.reason)

    const own = new Cancellation()
    const cancel = (reason: WeftError): void => own.cancel(reason)
    const duration = call.options.timeout ?? usual
    const timer = setTimeout(cancel, duration, timeIsUp)
    outer.on(cancel)
    call.cancellation = own
    call.endsAt = Math.min(call.endsAt, performance.now() + duration)
    return next(call).whenSettled(() => {
      clearTimeout(timer)
      outer.off(cancel)
    })
  }
}
