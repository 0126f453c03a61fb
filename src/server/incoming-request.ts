import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { parse as parseQuery } from 'node:querystring'
import { Deadline } from '../core/deadline.ts'
import type { Freshness } from '../core/freshness.ts'
import type { Identity } from '../core/identity.ts'
import type { Limits } from '../core/limits.ts'
import type { Logger } from '../core/logger.ts'
import type { Headers, ServedRequest } from '../core/request.ts'
import { type Bff, GRAPHQL_PATH } from './bff.ts'
import { parseClientJson, readBody } from './body.ts'
import { isPath } from './target.ts'

/** A client may bring its own request id, as long as that is safe in a header and a log. */
const USABLE_ID = /^[\w.:=+/@-]{1,128}$/

const NO_PARAMS = Object.freeze({})

/** A request from a socket. What costs anything is worked out when it is first asked for. */
export class IncomingRequest implements ServedRequest {
  readonly id: string
  readonly bff: string
  readonly method: string
  readonly path: string
  readonly search: string
  readonly headers: Headers
  readonly ip: string
  readonly deadline: Deadline
  readonly limits: Limits
  readonly log: Logger
  readonly replyHeaders: Headers
  readonly speaksGraphql: boolean
  readonly isOverSocket: boolean
  params: Record<string, string | undefined> = NO_PARAMS
  identity: Identity | undefined
  allowsAnonymous = false
  body: unknown
  calls = 0
  operationName: string | undefined
  freshness: Freshness | undefined
  readonly #incoming: IncomingMessage
  #query: ServedRequest['query'] | undefined
  #text: Promise<string> | undefined

  /** For an operation on a WebSocket, `incoming` is the request that opened that, and `message` takes the place of a POST. */
  constructor(
    incoming: IncomingMessage,
    target: { path: string; search: string },
    bff: Bff,
    onOverdue: () => void,
    message?: { headers: Headers; text: string },
  ) {
    const headers = message?.headers ?? incoming.headers
    const givenId = headers['x-request-id']
    this.id = typeof givenId === 'string' && USABLE_ID.test(givenId) ? givenId : randomUUID()
    this.bff = bff.name
    this.method = message ? 'POST' : (incoming.method ?? 'GET')
    this.path = target.path
    this.search = target.search
    this.headers = headers
    this.ip = withoutIpv6Mapping(incoming.socket.remoteAddress ?? '')
    this.deadline = new Deadline(bff.deadline, onOverdue)
    this.limits = bff.limits
    this.log = bff.log
    this.replyHeaders = { 'x-request-id': this.id }
    this.speaksGraphql = isPath(target.path, GRAPHQL_PATH)
    this.isOverSocket = message !== undefined
    this.#incoming = incoming
    if (message) this.#text = Promise.resolve(message.text)
  }

  get host(): string {
    return String(this.headers.host ?? '')
  }

  get query(): ServedRequest['query'] {
    // The limit on headers already bounds the number of parameters.
    this.#query ??= parseQuery(this.search, undefined, undefined, { maxKeys: 0 })
    return this.#query
  }

  get signal(): AbortSignal {
    return this.deadline.signal
  }

  text(): Promise<string> {
    this.#text ??= readBody(this.#incoming, this.limits, this.deadline)
    return this.#text
  }

  async json(): Promise<unknown> {
    const text = await this.text()
    if (text !== '') this.body ??= parseClientJson(text, 'The body', this.limits)
    return this.body
  }
}

function withoutIpv6Mapping(address: string): string {
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address
}
