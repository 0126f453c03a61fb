import type { DocumentNode, GraphQLSchema } from 'graphql'
import type { FilterView, RouteView } from '../admin/views.ts'
import { idempotency } from '../bff-mobile/idempotency/idempotency.ts'
import { mobileLayers, mobileOptions } from '../bff-mobile/profile.ts'
import { withoutUpstreamCors } from '../bff-web/cors.ts'
import { withoutOwnCookies } from '../bff-web/login/cookies.ts'
import { webOptions, webProfile } from '../bff-web/profile.ts'
import { stack } from '../core/handler.ts'
import { DEFAULT_LIMITS } from '../core/limits.ts'
import type { Site } from '../core/options/site.ts'
import { property } from '../core/values.ts'
import type { FilterContext } from '../pipeline/filter.ts'
import { checkOrder, createStages, givesIdentity, pipeline, type Stage } from '../pipeline/pipeline.ts'
import { Operations } from '../resolvers/operations/operations.ts'
import { ShippedOperations } from '../resolvers/operations/shipped.ts'
import type { Switches } from '../resolvers/plan/operation-planner.ts'
import { Admission } from '../server/admission.ts'
import { type Bff, OPENAPI_PATH, type RequestHandler } from '../server/bff.ts'
import { compression } from '../server/compression/compression.ts'
import { senderBehind } from '../server/forwarding.ts'
import { httpCaching } from '../server/http-caching.ts'
import type { InFlight } from '../server/in-flight.ts'
import type { OpenStreams } from '../server/open-streams.ts'
import { openApiEndpoint } from '../server/routes/openapi/endpoint.ts'
import { inMatchingOrder } from '../server/routes/ranking.ts'
import { createRouter, noRoute } from '../server/routes/router.ts'
import { isPath } from '../server/target.ts'
import { readServerTls } from '../server/tls.ts'
import { observerOf, type Watchers } from '../telemetry/observer.ts'
import { assembleGraphql } from './assemble-graphql.ts'
import { assembleRoute, type StagedRoute } from './assemble-routes.ts'
import type { BffGraph } from './assemble-views.ts'
import { checkLogins, hasLogin } from './check-logins.ts'
import type { LoadedConfig } from './config/load-config.ts'
import { type BffOptions, PROFILES } from './config/schema.ts'
import { viewOfPipeline } from './route-views.ts'

/** What the BFFs of one generation have in common. */
export interface Shared {
  loaded: LoadedConfig
  filters: Omit<FilterContext, 'site' | 'owner'>
  stages: Stage[]
  routes: StagedRoute[]
  inFlight: InFlight
  streams: OpenStreams
  switches: Switches
  watchers: Watchers
  /** Whether a BFF that does not say has GraphiQL. */
  graphiql: boolean
  /** Whether a subgraph is away, so that an operation may not fit for that reason alone. */
  isIncomplete: boolean
  /** The headers of services' upstreams that can work only for a known caller. */
  needIdentity: Site[]
}

export interface AssembledBff {
  bff: Bff
  sdl: DocumentNode
  operations: ShippedOperations
  schema: GraphQLSchema
  pipeline: FilterView[]
  routes: RouteView[]
}

/** Puts one BFF together: profile, then routing, then the pipeline, then the action. Without a graph, it only checks. */
export async function assembleBff(
  name: string,
  options: BffOptions,
  graph: BffGraph | undefined,
  shared: Shared,
): Promise<AssembledBff | undefined> {
  const { loaded, filters, inFlight, switches } = shared
  const site = loaded.site.at('bffs', name)
  const limits = { ...DEFAULT_LIMITS, ...loaded.config.limits, ...options.limits }
  const stages = [
    ...shared.stages,
    ...(await createStages(options.pipeline, { ...filters, owner: `bff ${name}`, site: site.at('pipeline') })),
  ]
  const staged = shared.routes.filter(({ bff }) => bff === undefined || bff === name)
  if (!loaded.isDamaged('pipeline'))
    checkIdentity(name, stages, staged, [...(graph?.needIdentity ?? []), ...shared.needIdentity])

  const operations =
    graph && new Operations(graph.executable, limits, { introspection: options.introspection, switches })
  const misfitIs = site.loading.purpose === 'check' && !shared.isIncomplete ? 'error' : 'warning'
  const shipped = new ShippedOperations({ bff: name, operations, misfitIs }, options.operations, site.at('operations'))
  const isWeb = checkProfile(name, options, site, loaded) === 'web'
  const aroundProxy = isWeb ? withoutUpstreamCors : undefined
  const aroundAction = isWeb ? undefined : idempotency(options.idempotency, filters.store)
  const routes = staged.flatMap((route) =>
    assembleRoute(route, { stages, shipped, aroundProxy, aroundAction, graph: graph?.executable.graph }),
  )
  const web = isWeb ? await webProfile(options, site, { ...filters, bff: name, inFlight }) : undefined
  checkLogins(options, { stages, staged, routes }, shared)
  const router = createRouter(routes, web?.files)
  const tls = options.tls && readServerTls(options.tls, site.at('tls'))
  if (!operations) return undefined

  const parts = {
    name,
    site,
    stages,
    operations,
    shipped,
    aroundAction,
    caching: httpCaching(stages, graph.executable.graph),
  }
  const graphql = await assembleGraphql(parts, options, shared)
  // The document tells as much of the schema as the routes use, so it is hidden along with that.
  const openApi = options.introspection ? pipeline(stages, openApiEndpoint(name, routes)) : noRoute
  const route: RequestHandler = (request) => {
    if (request.speaksGraphql) return graphql(request)
    return isPath(request.path, OPENAPI_PATH) ? openApi(request) : router(request)
  }
  const names = new Set([...shipped.all.values()].map(({ definition }) => definition.name?.value))
  const observer = observerOf({ ...shared.watchers, shipped: names })
  const sockets = { origins: web?.origins }
  const senderOf = senderBehind(loaded.config.trustProxy)
  const admission = new Admission(limits.lag)
  const login = web?.login ?? (hasLogin(loaded) ? withoutOwnCookies : undefined)
  // A browser can read a refusal only if that has its CORS headers.
  const handle = stack([compression, ...(web?.layers ?? mobileLayers(options)), admission.layer, login], route)
  const port = { host: options.host, port: options.port, tls, sockets, senderOf, admission }
  return {
    bff: { name, ...port, deadline: options.deadline, limits, log: filters.log, observer, inFlight, handle },
    sdl: graph.sdl,
    operations: shipped,
    schema: graph.executable.schema,
    pipeline: viewOfPipeline(stages),
    routes: inMatchingOrder(routes).map(({ view }) => view),
  }
}

function checkIdentity(bff: string, stages: Stage[], routes: StagedRoute[], needIdentity: Site[]): void {
  checkOrder(stages)
  for (const route of routes) checkOrder([...stages, ...route.stages])
  if (givesIdentity([...stages, ...routes.flatMap((route) => route.stages)])) return
  for (const site of [...needIdentity, ...routes.flatMap((route) => route.needIdentity)]) {
    site.error(`this needs to know who is calling, and the BFF "${bff}" has no "auth" filter`)
  }
}

function checkProfile(name: string, options: BffOptions, site: Site, loaded: LoadedConfig): BffOptions['profile'] {
  const profile = options.profile ?? PROFILES.find((known) => known === name)
  if (loaded.isDamaged('profile')) return profile
  if (!profile) site.problems.error(site.placeOfKey, `"profile" is required: one of ${PROFILES.join(', ')}`)
  const [other, { shape }] = profile === 'web' ? ['mobile', mobileOptions] : ['web', webOptions]
  for (const key of profile ? Object.keys(shape) : []) {
    if (property(options, key) !== undefined)
      site.problems.error(site.at(key).placeOfKey, `"${key}" needs profile: ${other}`)
  }
  return profile
}
