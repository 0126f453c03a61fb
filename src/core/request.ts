import type { Deadline } from './deadline.ts'
import type { Freshness } from './freshness.ts'
import type { Identity } from './identity.ts'
import type { Limits } from './limits.ts'
import type { Logger } from './logger.ts'

/** Names are in lower case. */
export type Headers = Record<string, string | string[] | undefined>

/** A client's request, as a filter sees it. */
export interface Request {
  /** Also sent to upstreams and back to the client as `X-Request-Id`, and part of every log line. */
  readonly id: string
  readonly ip: string
  readonly method: string
  /** Normalised, and without the query. */
  readonly path: string
  /** A parameter that was given more than once is a list. */
  readonly query: Record<string, string | string[] | undefined>
  /** What the route's path captured. */
  readonly params: Record<string, string | undefined>
  readonly headers: Headers
  /** Aborts at the deadline, and when the client leaves. */
  readonly signal: AbortSignal
  /** Who is calling. A filter that has verified credentials sets it. */
  identity: Identity | undefined
  /** Reads the body, within the `body` and `nesting` limits. An empty one gives `undefined`. */
  json(): Promise<unknown>
}

/** A request with what Weft's own layers keep on it. */
export interface ServedRequest extends Request {
  /** The name of the BFF that it came to. */
  readonly bff: string
  readonly host: string
  params: Record<string, string | undefined>
  /** The query as it was sent, without its `?`. */
  readonly search: string
  readonly deadline: Deadline
  readonly limits: Limits
  readonly log: Logger
  /** Headers for the reply, whichever layer comes to make it. */
  readonly replyHeaders: Headers
  /** Whether errors are written as GraphQL errors, rather than as problems. */
  readonly speaksGraphql: boolean
  /** Whether it is an operation on a WebSocket. The body of its reply is then a result, or a stream of them, as JSON. */
  readonly isOverSocket: boolean
  /** Whether the route lets callers without credentials through `auth`. */
  allowsAnonymous: boolean
  /** What `json()` gave, once it has. */
  readonly body: unknown
  /** The upstream calls made so far. */
  calls: number
  operationName: string | undefined
  /** Present while a `cache` filter waits to learn whether it may keep the reply. */
  freshness: Freshness | undefined
  text(): Promise<string>
}
