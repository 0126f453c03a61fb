import { GraphQLError } from 'graphql'
import { createYoga, type GraphQLParams, type Plugin } from 'graphql-yoga'
import { type Accepted, acceptedAmong, RESULT_TYPES } from '../../core/accept.ts'
import { WeftError } from '../../core/errors.ts'
import { stringifyJson } from '../../core/json.ts'
import type { Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import { isFields, isMissing } from '../../core/values.ts'
import type { ClientError } from '../../resolvers/operations/client-error.ts'
import type { Prepared } from '../../resolvers/operations/operations.ts'
import type { OperationResult } from '../../resolvers/operations/result.ts'
import { ResultStream } from '../../resolvers/streams/result-stream.ts'
import { GRAPHQL_PATH } from '../bff.ts'
import type { OpenStreams } from '../open-streams.ts'
import { methodNotAllowed } from '../routes/router.ts'
import { NOT_PERSISTED } from './documents.ts'
import { standardParams } from './params.ts'

/** `operation` is `undefined` where something is wrong with the parameters themselves. */
export type YogaLane = (request: ServedRequest, params: unknown, operation: Prepared | undefined) => Promise<Reply>

/** What Yoga carries from Weft's request to the plugin, and back. */
interface Exchange {
  served: ServedRequest
  params: unknown
  operation: Prepared | undefined
  accepted: readonly Accepted[]
  /** Yoga would turn anything thrown inside it into an error of its own. */
  failure?: unknown
}

interface Context {
  exchange: Exchange
}

const EVENTS = 'text/event-stream'
const PARTS = 'multipart/mixed'
const OFFERED = [...RESULT_TYPES, EVENTS, PARTS]

const MUTATION_BY_GET = methodNotAllowed(['POST'], 'A mutation needs a POST.')
const NOT_ACCEPTABLE = new WeftError('BAD_USER_INPUT', 'The "Accept" header must allow application/json.', {
  status: 406,
})
const NEEDS_A_STREAM = new WeftError(
  'BAD_USER_INPUT',
  'A subscription needs "Accept: text/event-stream", or a WebSocket.',
  {
    status: 406,
  },
)

/** Asks proxies to pass each part on as it comes. */
const UNBUFFERED = { 'cache-control': 'no-cache', 'x-accel-buffering': 'no' }

/** Serves GraphQL over HTTP in full. Yoga checks the parameters, and negotiates the reply's type and status. */
export function yogaLane(streams: OpenStreams): YogaLane {
  const yoga = createYoga<Context>({
    graphqlEndpoint: GRAPHQL_PATH,
    plugins: [preparedOperations(streams)],
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    maskedErrors: false,
    multipart: false,
    parserAndValidationCache: false,
    maxRequestBodySize: false,
  })

  return async (request, params, operation) => {
    // Yoga knows nothing of weights, and would refuse a request only after running it.
    const accepted = acceptedAmong(OFFERED, request.headers)
    if (accepted.length === 0) throw NOT_ACCEPTABLE
    const exchange: Exchange = { served: request, params: standardParams(params), operation, accepted }
    const init = { method: request.method, headers: { accept: accepted.map(({ type }) => type).join() } }
    const response = await yoga.fetch(`http://weft${GRAPHQL_PATH}`, init, { exchange })
    if (exchange.failure) throw exchange.failure

    const type = response.headers.get('content-type') ?? undefined
    // Yoga has a 200 for a request without a document, which is not well-formed.
    const status = operation ? response.status : 400
    if (type?.startsWith('application/'))
      return { status, headers: { 'content-type': type }, body: await response.text() }
    return {
      status,
      headers: { 'content-type': type, ...UNBUFFERED },
      body: response.body ?? undefined,
    }
  }
}

function preparedOperations(streams: OpenStreams): Plugin<object, Context> {
  return {
    onRequestParse({ serverContext, setRequestParser }) {
      setRequestParser(() => serverContext.exchange.params as GraphQLParams)
    },
    onParams({ context, setParamsHandler }) {
      const { exchange } = context
      setParamsHandler(async ({ params, request }) => {
        try {
          const result = await run(params, exchange)
          if (!(result instanceof ResultStream)) return result
          request.headers.set('accept', streamTypeFor(exchange.accepted, result.isIncremental) ?? '')
          return streams.open(result, exchange.served, (part) => writtenAs(part))
        } catch (error) {
          exchange.failure = error
          return {}
        }
      })
    },
  }
}

async function run(params: GraphQLParams, { served: request, operation, accepted }: Exchange): Promise<object> {
  const { operationName, variables: given } = params
  if (!isMissing(operationName) && typeof operationName !== 'string') {
    throw new WeftError('BAD_USER_INPUT', '"operationName" must be a string.')
  }
  if (!isMissing(given) && !isFields(given)) throw new WeftError('BAD_USER_INPUT', '"variables" must be an object.')
  if (!operation)
    throw new WeftError('BAD_USER_INPUT', 'The id of a document must be a string, and "extensions" an object.')

  if (operation === NOT_PERSISTED) return notPersisted(accepted)
  if (Array.isArray(operation)) return refusal(operation)
  if (operation.isMutation && request.method === 'GET') throw MUTATION_BY_GET
  const variables = operation.admit(request, given ?? {})
  if (Array.isArray(variables)) return refusal(variables)

  const takesStream = streamTypeFor(accepted, !operation.isSubscription) !== undefined
  if (operation.isSubscription && !takesStream) throw NEEDS_A_STREAM
  const result = await (takesStream ? operation.stream(request, variables) : operation.run(request, variables))
  return result instanceof ResultStream ? result : writtenAs(result)
}

/** A client that takes just anything gets a subscription as events, and what is deferred together with the rest. */
function streamTypeFor(accepted: readonly Accepted[], isIncremental: boolean): string | undefined {
  const types = accepted.filter(({ isNamed }) => isNamed || !isIncremental).map(({ type }) => type)
  if (isIncremental && types.includes(PARTS)) return PARTS
  return types.includes(EVENTS) ? EVENTS : undefined
}

/** Yoga picks the status by `errors`, and lets `stringify` write the body. */
function writtenAs(result: OperationResult, errors?: GraphQLError[]): object {
  return { errors, stringify: () => stringifyJson(result) }
}

/**
 * This is a step of the protocol, so no 400, whose body some clients do not read. In a stream it says that it is the last
 * part: urql would take the stream's end for a second miss, and subscribe twice.
 */
function notPersisted([preferred]: readonly Accepted[]): object {
  const isStreamed = preferred?.type === EVENTS || preferred?.type === PARTS
  return writtenAs({ errors: NOT_PERSISTED, ...(isStreamed && { hasNext: false }) })
}

/** A request that could not run is a 400. `spec` makes it a 200 for `application/json`, as the specification asks. */
function refusal(errors: ClientError[]): object {
  const spec = errors.every(({ extensions }) => extensions.code !== 'LIMIT_EXCEEDED')
  return writtenAs({ errors }, [new GraphQLError('refused', { extensions: { http: { status: 400, spec } } })])
}
