import { webLayers, webOptions } from '../bff-web/profile.ts'
import { stack } from '../core/handler.ts'
import { DEFAULT_LIMITS } from '../core/limits.ts'
import type { Site } from '../core/options/site.ts'
import { property } from '../core/values.ts'
import type { FilterContext, RequestLayer } from '../pipeline/filter.ts'
import { checkOrder, createStages, givesIdentity, pipeline, type Stage } from '../pipeline/pipeline.ts'
import { Operations } from '../resolvers/operations/operations.ts'
import { ShippedOperations } from '../resolvers/operations/shipped.ts'
import type { Bff, RequestHandler } from '../server/bff.ts'
import { graphqlEndpoint } from '../server/graphql/endpoint.ts'
import { graphiql } from '../server/graphql/graphiql.ts'
import type { InFlight } from '../server/in-flight.ts'
import { operationRoute } from '../server/routes/operation-route.ts'
import type { RouteOptions } from '../server/routes/options.ts'
import { createRouter, type Route } from '../server/routes/router.ts'
import type { BffGraph } from './assemble-graph.ts'
import type { LoadedConfig } from './config/load-config.ts'
import { type BffOptions, PROFILES } from './config/schema.ts'

/** A route with its own filters. Those of a shared route are made once, for all BFFs. */
export interface StagedRoute {
  options: RouteOptions
  stages: Stage[]
  site: Site
}

/** What the BFFs of one generation have in common. */
export interface Shared {
  loaded: LoadedConfig
  filters: Omit<FilterContext, 'site'>
  stages: Stage[]
  routes: StagedRoute[]
  inFlight: InFlight
  plansJoins: boolean
}

export async function stageRoutes(routes: readonly RouteOptions[], context: FilterContext): Promise<StagedRoute[]> {
  const staged: StagedRoute[] = []
  for (const [at, options] of routes.entries()) {
    const site = context.site.at(at)
    staged.push({
      options,
      site,
      stages: await createStages(options.pipeline, { ...context, site: site.at('pipeline') }),
    })
  }
  return staged
}

/** Puts one BFF together: profile, then routing, then the pipeline, then the action. Without a graph, it only checks. */
export async function assembleBff(
  name: string,
  options: BffOptions,
  graph: BffGraph | undefined,
  shared: Shared,
): Promise<Bff | undefined> {
  const { loaded, filters, inFlight } = shared
  const site = loaded.site.at('bffs', name)
  const limits = { ...DEFAULT_LIMITS, ...loaded.config.limits, ...options.limits }
  const stages = [
    ...shared.stages,
    ...(await createStages(options.pipeline, { ...filters, site: site.at('pipeline') })),
  ]
  const staged = [...shared.routes, ...(await stageRoutes(options.routes, { ...filters, site: site.at('routes') }))]
  if (!loaded.isDamaged('pipeline')) checkIdentity(name, stages, staged, graph)

  const operations =
    graph &&
    new Operations(graph.schema, limits, { introspection: options.introspection, plansJoins: shared.plansJoins })
  const shipped = new ShippedOperations(name, operations, options.operations, site.at('operations'))
  const router = await createRouter(staged.flatMap((route) => assembleRoute(route, stages, shipped) ?? []))
  const layers = profileLayers(name, options, site, loaded)
  if (!operations) return undefined

  const graphql = stack(
    [options.graphiql ? await graphiql() : undefined],
    pipeline(stages, graphqlEndpoint(operations)),
  )
  const route: RequestHandler = (request) => (request.speaksGraphql ? graphql(request) : router(request))
  const { host, port, deadline } = options
  const { access, level } = loaded.config.log
  const logsAccess = access && (level === 'info' || level === 'debug')
  return { name, host, port, deadline, limits, log: filters.log, logsAccess, inFlight, handle: stack(layers, route) }
}

function assembleRoute(
  { options, stages, site }: StagedRoute,
  before: Stage[],
  shipped: ShippedOperations,
): Route | undefined {
  const operation = operationRoute(options, shipped, site)
  if (!operation) return undefined
  const handle = pipeline([...before, ...stages], operation.action)
  return { path: options.path, methods: operation.methods, allowsAnonymous: options.anonymous, handle, site }
}

function checkIdentity(bff: string, stages: Stage[], routes: StagedRoute[], graph: BffGraph | undefined): void {
  checkOrder(stages)
  for (const route of routes) checkOrder([...stages, ...route.stages])
  if (givesIdentity([...stages, ...routes.flatMap((route) => route.stages)])) return
  for (const site of graph?.needIdentity ?? []) {
    site.error(`this needs to know who is calling, and the BFF "${bff}" has no "auth" filter`)
  }
}

function profileLayers(
  name: string,
  options: BffOptions,
  site: Site,
  loaded: LoadedConfig,
): (RequestLayer | undefined)[] {
  const profile = options.profile ?? PROFILES.find((known) => known === name)
  if (profile === 'web') return webLayers(options)
  if (loaded.isDamaged('profile')) return []
  if (!profile) site.problems.error(site.placeOfKey, `"profile" is required: one of ${PROFILES.join(', ')}`)
  for (const key of profile ? Object.keys(webOptions.shape) : []) {
    if (property(options, key) !== undefined)
      site.problems.error(site.at(key).placeOfKey, `"${key}" needs profile: web`)
  }
  return []
}
