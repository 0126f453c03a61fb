import { messageOf, WeftError } from '../../core/errors.ts'
import { redact } from '../../core/redact.ts'
import { toText } from '../../core/values.ts'
import { type Call, type CallLayer, isSuccess } from '../call.ts'

const LONGEST_BODY = 1000
const LONGEST_SEARCHED = 64 * 1024

/** Logs what a client is not shown of a failed call: the backend's address, the cause, and the start of a 5xx body. */
export function failureLog(upstream: string, url: string, secrets: ReadonlySet<string>): CallLayer {
  const { origin: address } = new URL(url)

  function write({ request, options, message }: Call, what: Record<string, unknown>, said: string): void {
    // An error page often repeats the request, and with it a token or a cookie.
    const sent = Object.values(message.headers).flatMap((value) => [value, ...value.split(/[\s;=]/)])
    sent.push(...new URLSearchParams(message.path.split('?')[1]).values())
    const cause = redact(said.slice(0, LONGEST_SEARCHED), [...secrets, ...sent]).slice(0, LONGEST_BODY)
    const line = { requestId: request.id, upstream, address, for: options.label, ...what, cause }
    request.log.warn(line, 'upstream call failed')
  }

  return (call, next) =>
    next(call).then(
      (result) => {
        const { status, body } = result
        const isAnswer = isSuccess(result) || (status >= 400 && status < 500)
        if (!isAnswer) write(call, { status }, toText(body ?? ''))
        else
          call.request.log.debug(
            { requestId: call.request.id, upstream, for: call.options.label, status },
            'upstream call',
          )
        return result
      },
      (error: unknown) => {
        if (error instanceof WeftError && error.outage) write(call, { code: error.code }, explain(error))
        throw error
      },
    )
}

/** A connection that was tried on several addresses fails with an error for each, and no message of its own. */
function explain({ cause, message }: WeftError): string {
  if (cause instanceof AggregateError) return cause.errors.map(messageOf).join('; ')
  return cause === undefined ? message : messageOf(cause)
}
