import { WeftError } from '../../../core/errors.ts'
import { property } from '../../../core/values.ts'
import type { Result } from '../../../upstreams/call.ts'
import type { Upstream } from '../../../upstreams/upstream.ts'

const CLIENT_CLOSED_REQUEST = 499

/** The error for an rpc that did not end in `OK`. It has Weft's code, and the HTTP status that grpc-gateway gives. */
export function errorOfStatus(upstream: Upstream, result: Result): WeftError {
  const { code, message, headers } = upstream.errorOf(result)
  const name = property(result.body, 'status')
  const status = name === 'CANCELLED' ? CLIENT_CLOSED_REQUEST : result.status
  const details = status < 500 ? upstream.forClients(result.body) : undefined
  if (result.status < 500) return new WeftError(code, message, { status, details, headers })
  return new WeftError(code, `The upstream "${upstream.name}" failed.`, { status, details, cause: name })
}
