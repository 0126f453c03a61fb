import { Cancellation } from '../../core/cancellation.ts'
import type { WeftError } from '../../core/errors.ts'
import type { CallLayer } from '../call.ts'
import { timedOut } from '../failures.ts'

/** Cancels a call, with its retries, when its time is up or its request is cancelled. */
export function timeout(upstream: string, usual: number): CallLayer {
  const timeIsUp = timedOut(upstream)
  return async (call, next) => {
    const outer = call.cancellation
    if (outer.reason) throw outer.reason

    const own = new Cancellation()
    const cancel = (reason: WeftError): void => own.cancel(reason)
    const duration = call.options.timeout ?? usual
    const timer = setTimeout(cancel, duration, timeIsUp)
    outer.on(cancel)
    call.cancellation = own
    call.endsAt = Math.min(call.endsAt, performance.now() + duration)
    try {
      return await next(call)
    } finally {
      clearTimeout(timer)
      outer.off(cancel)
    }
  }
}
