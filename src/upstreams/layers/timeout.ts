import { Cancellation } from '../../core/cancellation.ts'
import type { WeftError } from '../../core/errors.ts'
import { Outcome } from '../../core/outcome.ts'
import type { Upload } from '../../core/request.ts'
import type { CallLayer } from '../call.ts'
import { timedOut } from '../failures.ts'

/** Cancels a call, with its retries, when its time is up or its request is cancelled. An upload has that time for each step. */
export function timeout(upstream: string, usual: number): CallLayer {
  const timeIsUp = timedOut(upstream)
  return (call, next) => {
    const outer = call.cancellation
    if (outer.reason) return Outcome.failure(outer.reason)

    const own = new Cancellation()
    const cancel = (reason: WeftError): void => own.cancel(reason)
    const duration = call.options.timeout ?? usual
    const upload = call.passage?.upload
    let timer = upload ? setTimeout(checkOn, duration, upload) : setTimeout(cancel, duration, timeIsUp)
    function checkOn(upload: Upload): void {
      const left = duration - upload.upstreamDelay
      if (left > 0) timer = setTimeout(checkOn, left, upload)
      else cancel(timeIsUp)
    }
    outer.on(cancel)
    call.cancellation = own
    call.endsAt = Math.min(call.endsAt, performance.now() + duration)
    return next(call).whenSettled(() => {
      clearTimeout(timer)
      outer.off(cancel)
    })
  }
}
