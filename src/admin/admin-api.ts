import type { GraphQLSchema } from 'graphql'
import { WeftError } from '../core/errors.ts'
import { ConfigError, formatProblem, type Problem } from '../core/problems.ts'
import { errorReply, jsonReply, type Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestHandler } from '../server/bff.ts'
import { methodNotAllowed } from '../server/routes/router.ts'
import type { Store } from '../store/store.ts'
import { cacheRoutes } from './cache-routes.ts'
import type { AdminOptions } from './options.ts'
import { checkParameters } from './query.ts'
import type { History, Registry } from './registry.ts'
import { serviceRoutes } from './service-routes.ts'
import { compileTokens, type Grant } from './tokens.ts'

/** What the admin port can ask of its gateway. A change that is refused rejects with a `ConfigError`. */
export interface Controls {
  registry: Registry
  store: Store
  /** That of the whole graph. */
  schema(): GraphQLSchema
  status(): object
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

export interface AdminRoute {
  method: string
  /** What it captures is the name of a service. */
  path: RegExp
  /** Whether a team's token may use it. Where it names a service, that must be the team's own. */
  isForTeams: boolean
  /** Those of its query. Default: none. */
  parameters?: readonly string[]
  answer(call: { request: ServedRequest; name: string; grant: Grant }): Promise<unknown>
}

const NO_ROUTE = new WeftError('NOT_FOUND', 'No route has this path.')
const NOT_YOURS = new WeftError('FORBIDDEN', "A team's token reaches that team's service only.")

export function adminApi(options: AdminOptions, controls: Controls): RequestHandler {
  const grantOf = compileTokens(options)
  const reload = async (): Promise<object> => ({ warnings: (await controls.reload()).map(formatProblem) })
  const routes: AdminRoute[] = [
    { method: 'GET', path: /^\/status\/?$/, isForTeams: false, answer: async () => controls.status() },
    { method: 'POST', path: /^\/reload\/?$/, isForTeams: false, answer: reload },
    ...serviceRoutes(controls),
    ...cacheRoutes(controls),
  ]

  async function answer(request: ServedRequest): Promise<Reply> {
    const grant = grantOf(request.headers)
    const here = routes.filter(({ path }) => path.test(request.path))
    const route = here.find(({ method }) => method === request.method)
    if (!route) throw here.length > 0 ? methodNotAllowed(here.map(({ method }) => method)) : NO_ROUTE
    const [, name] = route.path.exec(request.path) ?? []
    if (!grant.isAdmin && !(route.isForTeams && (name === undefined || grant.reaches(name)))) throw NOT_YOURS
    checkParameters(request, route.parameters ?? [])
    return jsonReply(200, await route.answer({ request, name: name ?? '', grant }))
  }

  return (request) => {
    request.replyHeaders['cache-control'] = 'no-store'
    return answer(request).catch((error: unknown) =>
      errorReply(error instanceof ConfigError ? refused(error) : error, request),
    )
  }
}

function refused({ message, problems }: ConfigError): WeftError {
  return new WeftError('BAD_USER_INPUT', message, { status: 422, details: { problems: problems.map(formatProblem) } })
}
