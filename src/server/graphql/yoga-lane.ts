import { GraphQLError } from 'graphql'
import { createYoga, type GraphQLParams, type Plugin } from 'graphql-yoga'
import { WeftError } from '../../core/errors.ts'
import { mediaTypeOf } from '../../core/headers.ts'
import { stringifyJson } from '../../core/json.ts'
import type { ServedRequest } from '../../core/request.ts'
import { isFields, isMissing } from '../../core/values.ts'
import type { ClientError } from '../../resolvers/operations/client-error.ts'
import type { Operations } from '../../resolvers/operations/operations.ts'
import type { OperationResult } from '../../resolvers/operations/prepared-operation.ts'
import { GRAPHQL_PATH, type RequestHandler } from '../bff.ts'
import { parseClientJson } from '../body.ts'
import { notJson } from '../routes/route-variables.ts'
import { methodNotAllowed } from '../routes/router.ts'

/** What Yoga carries from Weft's request to the plugin, and back. */
interface Exchange {
  served: ServedRequest
  params: unknown
  /** Yoga would turn anything thrown inside it into an error of its own. */
  failure?: unknown
}

interface Context {
  exchange: Exchange
}

const MUTATION_BY_GET = methodNotAllowed(['POST'], 'A mutation needs a POST.')
const NOT_ACCEPTABLE = new WeftError('BAD_USER_INPUT', 'The "Accept" header must allow application/json.', {
  status: 406,
})

/** Serves GraphQL over HTTP in full. Yoga checks the parameters, and negotiates the reply's type and status. */
export function yogaLane(operations: Operations): RequestHandler {
  const yoga = createYoga<Context>({
    graphqlEndpoint: GRAPHQL_PATH,
    plugins: [preparedOperations(operations)],
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    maskedErrors: false,
    multipart: false,
    parserAndValidationCache: false,
    maxRequestBodySize: false,
  })

  return async (request) => {
    const exchange: Exchange = { served: request, params: await readParams(request) }
    const init = { method: request.method, headers: { accept: String(request.headers.accept ?? '*/*') } }
    const response = await yoga.fetch(`http://weft${GRAPHQL_PATH}`, init, { exchange })
    if (exchange.failure) throw exchange.failure
    if (response.status === 406) throw NOT_ACCEPTABLE

    const type = response.headers.get('content-type') ?? undefined
    const body = type?.startsWith('application/') ? await response.text() : (response.body ?? undefined)
    return { status: response.status, headers: { 'content-type': type }, body }
  }
}

/** Weft reads the request itself, for its limits and its exact integers. No form is taken: any site can post one. */
async function readParams(request: ServedRequest): Promise<unknown> {
  if (request.method === 'POST') {
    const type = mediaTypeOf(request.headers)
    if (type === 'application/graphql') return { query: await request.text() }
    if (type === 'application/json' || type === 'application/graphql+json') return (await request.json()) ?? null
    throw notJson()
  }
  const { query, operationName, variables, extensions } = request.query
  const json = (text: unknown, name: string): unknown =>
    text ? parseClientJson(String(text), `"${name}"`, request.limits) : undefined
  return { query, operationName, variables: json(variables, 'variables'), extensions: json(extensions, 'extensions') }
}

function preparedOperations(operations: Operations): Plugin<object, Context> {
  return {
    onRequestParse({ serverContext, setRequestParser }) {
      setRequestParser(() => serverContext.exchange.params as GraphQLParams)
    },
    onParams({ context, setParamsHandler }) {
      const { exchange } = context
      setParamsHandler(async ({ params }) => {
        try {
          return await run(params, exchange.served, operations)
        } catch (error) {
          exchange.failure = error
          return {}
        }
      })
    },
  }
}

async function run(params: GraphQLParams, request: ServedRequest, operations: Operations): Promise<object> {
  const { query = '', operationName, variables: given } = params
  if (!isMissing(operationName) && typeof operationName !== 'string') {
    throw new WeftError('BAD_USER_INPUT', '"operationName" must be a string.')
  }
  if (!isMissing(given) && !isFields(given)) throw new WeftError('BAD_USER_INPUT', '"variables" must be an object.')

  const operation = operations.prepare(query, operationName || undefined)
  if (Array.isArray(operation)) return refusal(operation)
  if (operation.isMutation && request.method === 'GET') throw MUTATION_BY_GET
  const variables = operation.readVariables(given ?? {})
  return Array.isArray(variables) ? refusal(variables) : writtenAs(await operation.run(request, variables))
}

/** Yoga picks the status by `errors`, and lets `stringify` write the body. */
function writtenAs(result: OperationResult, errors?: GraphQLError[]): object {
  return { errors, stringify: () => stringifyJson(result) }
}

/** A request that could not run is a 400. `spec` makes it a 200 for `application/json`, as the specification asks. */
function refusal(errors: ClientError[]): object {
  const spec = errors.every(({ extensions }) => extensions.code !== 'LIMIT_EXCEEDED')
  return writtenAs({ errors }, [new GraphQLError('refused', { extensions: { http: { status: 400, spec } } })])
}
