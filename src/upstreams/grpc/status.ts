import { type ServiceError, status as Status } from '@grpc/grpc-js'
import { type Limits, limitExceeded } from '../../core/limits.ts'
import type { Headers } from '../../core/request.ts'
import type { Result } from '../call.ts'
import { markUnsent, timedOut, unreachable } from '../failures.ts'
import { notePushback } from '../layers/retry.ts'
import type { Rpc } from './rpc.ts'
import { DETAILS_TRAILER, readStatusDetails, retryAfterOf } from './status-details.ts'

/** As in google/rpc/code.proto. Any other status is a 500. */
const HTTP_STATUS: Partial<Record<Status, number>> = {
  [Status.INVALID_ARGUMENT]: 400,
  [Status.FAILED_PRECONDITION]: 400,
  [Status.OUT_OF_RANGE]: 400,
  [Status.UNAUTHENTICATED]: 401,
  [Status.PERMISSION_DENIED]: 403,
  [Status.NOT_FOUND]: 404,
  [Status.ALREADY_EXISTS]: 409,
  [Status.ABORTED]: 409,
  [Status.RESOURCE_EXHAUSTED]: 429,
  [Status.UNIMPLEMENTED]: 501,
}

/** grpc-js reports a reply over our own limit with the status that a backend uses for its rate limit. */
const REPLY_TOO_LARGE =
  /^Received message (larger than max \(\d+ vs (\d+)\)|that decompresses to a size larger than (\d+))/

/** What grpc-js says of an rpc that it had no connection for, or that HTTP/2 turned away unread. */
const NEVER_READ = /^(No connection established|Name resolution failed|Stream refused by server)/

/** How long a server wants to be left alone. By gRFC A6, all but a count of milliseconds means for good. */
const PUSHBACK_TRAILER = 'grpc-retry-pushback-ms'

/** The result of an rpc that did not end in `OK`. It throws where the status means that there was no answer. */
export function resultOfStatus(
  upstream: string,
  error: ServiceError,
  headers: Headers,
  limits: Limits,
  rpc: Rpc | undefined,
): Result {
  const { code, details: message, metadata } = error
  // A server's own status comes with headers, and may repeat what its own client said of a third party.
  const isLocal = Object.keys(headers).length === 0 && Object.keys(metadata.getMap()).length === 0
  if (isLocal && NEVER_READ.test(message)) markUnsent(error)
  const [pushback] = metadata.get(PUSHBACK_TRAILER)
  if (pushback !== undefined) notePushback(error, /^\d+$/.test(String(pushback)) ? Number(pushback) : Infinity)
  // A server that is shut down by force resets its streams, which reads as `CANCELLED`.
  if (code === Status.UNAVAILABLE || (isLocal && code === Status.CANCELLED)) throw unreachable(upstream, error)
  if (code === Status.DEADLINE_EXCEEDED) throw timedOut(upstream)
  const [, , limit, limitAfterDecompression] = REPLY_TOO_LARGE.exec(message) ?? []
  if (Number(limit ?? limitAfterDecompression) === limits.reply) throw limitExceeded('reply', limits)

  const status = HTTP_STATUS[code] ?? 500
  const body = { status: Status[code], message }
  const [trailer] = metadata.get(DETAILS_TRAILER)
  const details = rpc && trailer && status < 500 ? readStatusDetails(rpc.method.root, trailer as Buffer) : []
  if (details.length === 0) return { status, rpcStatus: body.status, headers, body }

  const retryAfter = retryAfterOf(details)
  return {
    status,
    rpcStatus: body.status,
    headers: retryAfter ? { 'retry-after': retryAfter, ...headers } : headers,
    body: { ...body, details },
    details: { status: body.status, details },
  }
}
