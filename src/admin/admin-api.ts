import { unescape as decodePercents } from 'node:querystring'
import type { GraphQLSchema } from 'graphql'
import { WeftError } from '../core/errors.ts'
import { ConfigError, formatProblem, type Problem } from '../core/problems.ts'
import { errorReply, jsonReply, type Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { Bff, RequestHandler } from '../server/bff.ts'
import { methodNotAllowed } from '../server/routes/router.ts'
import type { Store } from '../store/store.ts'
import type { Snapshots } from '../telemetry/monitor.ts'
import { cacheRoutes } from './cache-routes.ts'
import { consoleRoutes } from './console-routes.ts'
import { consumerRoutes } from './consumers/routes.ts'
import type { AdminOptions } from './options.ts'
import { checkParameters } from './query.ts'
import type { History, Registry } from './registry.ts'
import { serviceRoutes } from './service-routes.ts'
import { telemetryRoutes } from './telemetry-routes.ts'
import { compileTokens, type Grant, NOT_YOURS } from './tokens.ts'
import type { Status } from './views.ts'

/** What the admin port can ask of its gateway. A change that is refused rejects with a `ConfigError`. */
export interface Controls {
  registry: Registry
  store: Store
  /** That of the whole graph. */
  schema(): GraphQLSchema
  status(): Status
  /** A BFF as it is served now, with its own view of the graph. */
  bffNamed(name: string): { bff: Bff; schema: GraphQLSchema } | undefined
  /** What each process has seen. */
  snapshots<Kind extends keyof Snapshots>(kind: Kind): Promise<Snapshots[Kind][]>
  /** Why a published service is not being served, if it is not. */
  problemsOf(service: string): readonly Problem[]
  /** Gives the config's warnings. */
  reload(): Promise<readonly Problem[]>
  /** Judges what `change` makes of a service's record, after every earlier change, and then stores and serves it. */
  changeService(
    name: string,
    change: (history: History | undefined) => History | undefined,
    isDryRun: boolean,
  ): Promise<{ history: History | undefined; warnings: readonly Problem[] }>
}

export interface AdminCall {
  request: ServedRequest
  grant: Grant
  /** What the path has captured, or else empty. */
  name: string
  id: string
}

export interface AdminRoute {
  method: string
  /** It may capture `:name` and `:id`. */
  path: string
  /** Whether a team's token may use it. Where it has a name, that must be the team's own service. */
  isForTeams?: boolean
  /** Those of its query. Default: none. */
  parameters?: readonly string[]
  /** Whether it needs no token, and takes any query. */
  isOpen?: boolean
  /** A route has one of these two. The first gives JSON, to be sent with `status` or else 200. */
  answer?(call: AdminCall): Promise<unknown>
  reply?(call: AdminCall): Promise<Reply>
  status?: number
}

const LONGEST_NAME = 400

const NO_GRANT: Grant = { isAdmin: false, reaches: () => false }
const NO_ROUTE = new WeftError('NOT_FOUND', 'No route has this path.')

export function adminApi(options: AdminOptions, controls: Controls): RequestHandler {
  const grantOf = compileTokens(options)
  const reload = async (): Promise<object> => ({ warnings: (await controls.reload()).map(formatProblem) })
  const all: AdminRoute[] = [
    { method: 'GET', path: '/status', answer: async () => controls.status() },
    { method: 'POST', path: '/reload', answer: reload },
    ...serviceRoutes(controls),
    ...consumerRoutes(controls.store),
    ...cacheRoutes(controls),
    ...telemetryRoutes(controls),
    ...consoleRoutes(controls),
  ]
  const routes = all.map((route) => ({
    ...route,
    pattern: new RegExp(`^${route.path.replaceAll('.', '\\.').replace(/:\w+/g, '([^/]+)')}/?$`),
  }))

  async function answer(request: ServedRequest): Promise<Reply> {
    const here = routes.filter(({ pattern }) => pattern.test(request.path))
    const route = here.find(({ method }) => method === request.method)
    const grant = route?.isOpen ? NO_GRANT : grantOf(request.headers)
    if (!route) throw here.length > 0 ? methodNotAllowed(here.map(({ method }) => method)) : NO_ROUTE
    const [name = '', id = ''] = route.pattern.exec(request.path)?.slice(1).map(decoded) ?? []
    const call = { request, grant, name, id }
    if (route.isOpen && route.reply) return route.reply(call)
    if (!grant.isAdmin && !(route.isForTeams && (name === '' || grant.reaches(name)))) throw NOT_YOURS
    checkParameters(request, route.parameters ?? [])
    if (route.reply) return route.reply(call)
    const { status = 200 } = route
    const body = await route.answer?.(call)
    return status === 204 ? { status, headers: {} } : jsonReply(status, body)
  }

  return (request) => {
    request.replyHeaders['cache-control'] = 'no-store'
    return answer(request).catch((error: unknown) =>
      errorReply(error instanceof ConfigError ? refused(error) : error, request),
    )
  }
}

function decoded(segment: string): string {
  const text = decodePercents(segment)
  if (text.length > LONGEST_NAME) throw NO_ROUTE
  return text
}

function refused({ message, problems }: ConfigError): WeftError {
  return new WeftError('BAD_USER_INPUT', message, { status: 422, details: { problems: problems.map(formatProblem) } })
}
