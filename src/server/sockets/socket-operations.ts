import type { IncomingMessage } from 'node:http'
import { type ExecutionArgs, type ExecutionResult, GraphQLError, parse } from 'graphql'
import type { ServerOptions, SubscribePayload } from 'graphql-ws'
import { DEADLINE_PASSED } from '../../core/deadline.ts'
import { limitExceeded } from '../../core/limits.ts'
import { markIntegers, unmarkIntegers } from '../../core/marked-integers.ts'
import { errorReply, type Reply } from '../../core/reply.ts'
import type { Headers } from '../../core/request.ts'
import { type Fields, isFields, property } from '../../core/values.ts'
import { logAccess } from '../../telemetry/access-log.ts'
import type { Bff } from '../bff.ts'
import { IncomingRequest } from '../incoming-request.ts'
import { splitTarget } from '../target.ts'

type Answer = GraphQLError[] | ExecutionResult | AsyncIterable<ExecutionResult>

/** Weft runs operations itself, so graphql-ws is handed this one in their place, with the answer as its context. */
const STAND_IN = parse('{ answered }')

export const SOCKET_HOOKS: ServerOptions<Fields | undefined, SocketOperations> = {
  async onSubscribe({ extra, connectionParams }, _id, payload) {
    const answer = await extra.run(payload, connectionParams)
    return Array.isArray(answer) ? answer : ({ document: STAND_IN, contextValue: answer } as ExecutionArgs)
  },
  execute: ({ contextValue }) => contextValue as ExecutionResult,
  onNext: (_context, _id, _payload, _args, result) => result as never,
}

/** The operations of one socket. Each passes the pipeline as a POST of its own, with the headers that opened the socket. */
export class SocketOperations {
  readonly #incoming: IncomingMessage
  readonly #currentBff: () => Bff
  readonly #running = new Set<IncomingRequest>()
  readonly #idle: NodeJS.Timeout

  constructor(incoming: IncomingMessage, currentBff: () => Bff, onIdle: () => void) {
    this.#incoming = incoming
    this.#currentBff = currentBff
    this.#idle = setTimeout(() => this.#running.size === 0 && onIdle(), currentBff().limits.streamIdle)
  }

  async run(payload: SubscribePayload, params: Fields | undefined): Promise<Answer> {
    const bff = this.#currentBff()
    if (this.#running.size >= bff.limits.socketOperations) {
      const { message, code } = limitExceeded('socketOperations', bff.limits)
      return [new GraphQLError(message, { extensions: { code } })]
    }
    const message = { headers: this.#headersWith(params), text: unmarkIntegers(JSON.stringify(payload)) }
    const { request, reply } = await this.#handle(bff, message)
    const { status, body = '' } = reply
    if (status === 200 && typeof body === 'object' && Symbol.asyncIterator in body) {
      return resultsOf(body[Symbol.asyncIterator](), () => this.#ended(request))
    }
    this.#ended(request)
    const result = tryJson(typeof body === 'string' ? body : '')
    return status === 200 && isFields(result) ? result : refusalOf(result, status)
  }

  close(): void {
    clearTimeout(this.#idle)
    for (const { deadline } of this.#running) deadline.hangUp()
  }

  async #handle(
    bff: Bff,
    message: { headers: Headers; text: string },
  ): Promise<{ request: IncomingRequest; reply: Reply }> {
    let onOverdue: (reason: unknown) => void = () => undefined
    const overdue = new Promise<never>((_resolve, reject) => {
      onOverdue = reject
    })
    const target = splitTarget(this.#incoming.url ?? '/')
    const request = new IncomingRequest(this.#incoming, target, bff, () => onOverdue(DEADLINE_PASSED), message)
    this.#running.add(request)
    bff.inFlight.enter()
    const reply = await Promise.race([bff.handle(request), overdue]).catch((error: unknown) =>
      errorReply(error, request),
    )
    request.deadline.clear()
    bff.inFlight.leave()
    if (bff.logsAccess) logAccess(request, reply.status)
    return { request, reply }
  }

  #ended(request: IncomingRequest): void {
    request.deadline.hangUp()
    if (this.#running.delete(request)) this.#idle.refresh()
  }

  /**
   * A browser cannot set a header on a WebSocket, so `authorization` may come with the first message instead. No other
   * may: a proxy in front could not check or remove it.
   */
  #headersWith(params: Fields | undefined): Headers {
    const { 'x-request-id': _ofTheSocket, connection: _, ...headers } = this.#incoming.headers
    const given = [params, params?.headers].filter(isFields).flatMap(Object.entries)
    const [, authorization] =
      given.find(([name, value]) => /^authorization$/i.test(name) && typeof value === 'string') ?? []
    return { ...headers, ...(authorization && { authorization }), 'content-type': 'application/json' }
  }
}

function tryJson(text: string): unknown {
  try {
    return JSON.parse(markIntegers(text))
  } catch {
    return undefined
  }
}

/** A filter of a user's own may refuse with any body. */
function refusalOf(body: unknown, status: number): GraphQLError[] {
  const code = { 401: 'UNAUTHENTICATED', 403: 'FORBIDDEN', 429: 'RATE_LIMITED' }[status] ?? 'BAD_USER_INPUT'
  const given = [property(body, 'errors')].flat().filter(isFields)
  const errors =
    given.length > 0 ? given : [{ message: `The request was answered with status ${status}.`, extensions: { code } }]
  return errors.map((error) => Object.assign(new GraphQLError(String(error.message)), { toJSON: () => error }))
}

function resultsOf(
  texts: AsyncIterator<string | Uint8Array>,
  onEnd: () => void,
): AsyncIterableIterator<ExecutionResult> {
  return {
    async next() {
      const { done, value } = await texts.next()
      if (done) onEnd()
      return done ? { done, value: undefined } : { value: tryJson(String(value)) as ExecutionResult }
    },
    async return() {
      onEnd()
      await texts.return?.()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
