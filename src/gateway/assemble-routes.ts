import type { Site } from '../core/options/site.ts'
import type { FilterContext } from '../pipeline/filter.ts'
import { createStages, pipeline, type Stage } from '../pipeline/pipeline.ts'
import type { ShippedOperations } from '../resolvers/operations/shipped.ts'
import type { OpenStreams } from '../server/open-streams.ts'
import { operationRoute } from '../server/routes/operation-route.ts'
import type { RouteOptions } from '../server/routes/options.ts'
import type { Endpoint, Route } from '../server/routes/route.ts'
import type { Upstreams } from '../upstreams/upstream.ts'
import { type Declared, headersWithClaims } from './assemble-upstreams.ts'
import type { LoadedConfig } from './config/load-config.ts'
import type { Service } from './services/service.ts'

/** A route with all that does not depend on a BFF's schema. That is made once, however many BFFs serve it. */
export interface StagedRoute {
  options: RouteOptions
  stages: Stage[]
  /** `undefined` for an operation, which each BFF prepares for itself. */
  endpoints: Endpoint[] | undefined
  /** The headers of its upstream that can work only for a known caller. */
  needIdentity: Site[]
  site: Site
  service: Service | undefined
  /** The one BFF that serves it, unless all do. */
  bff: string | undefined
}

interface Surroundings {
  filters: Omit<FilterContext, 'site'>
  upstreams: Upstreams
  declared: readonly Declared[]
  streams: OpenStreams
}

/** The shared routes, those of the services, and those of each BFF. */
export async function stageRoutes(
  { config, site }: LoadedConfig,
  services: readonly Service[],
  surroundings: Surroundings,
): Promise<StagedRoute[]> {
  const owners: ({ routes: RouteOptions[]; site: Site } & Partial<Pick<StagedRoute, 'service' | 'bff'>>)[] = [
    { routes: config.routes, site },
    ...services.map((service) => ({ routes: service.options.routes, site: service.site, service })),
    ...Object.entries(config.bffs).map(([bff, { routes }]) => ({ routes, site: site.at('bffs', bff), bff })),
  ]
  const staged: StagedRoute[] = []
  for (const { routes, site: ownerSite, service, bff } of owners) {
    for (const [at, options] of routes.entries()) {
      const site = ownerSite.at('routes', at)
      const context = { ...surroundings.filters, site: site.at('pipeline'), service: service?.options.name }
      const stages = await createStages(options.pipeline, context)
      const endpoints = await sharedEndpoints({ options, site, service }, surroundings)
      const called = surroundings.declared.filter(({ upstream }) => upstream.name === options.transcode?.upstream)
      staged.push({ options, stages, endpoints, needIdentity: called.flatMap(headersWithClaims), site, service, bff })
    }
  }
  return staged
}

async function sharedEndpoints(
  { options, site, service }: Pick<StagedRoute, 'options' | 'site' | 'service'>,
  { upstreams, streams }: Surroundings,
): Promise<Endpoint[] | undefined> {
  if (!options.transcode) return undefined
  const { upstream } = options.transcode
  // Another's upstream may be on any host, and may send that one's secrets along.
  if (service?.isPublished && !service.upstreamNames.includes(upstream)) {
    const message = `a published service can transcode only its own upstreams, and "${upstream}" is not one`
    site.at('transcode', 'upstream').error(message)
    return []
  }
  // It needs protobufjs, which only a config with gRPC should load.
  const { transcodeRoute } = await import('../server/routes/transcode/transcode-route.ts')
  return transcodeRoute(upstream, options, { upstreams, streams, site })
}

/** What one BFF serves for a route, behind the filters that come `before` the route's own. */
export function assembleRoute(
  { options, stages, endpoints, site, service }: StagedRoute,
  before: readonly Stage[],
  shipped: ShippedOperations,
): (Route & { service: string | undefined })[] {
  const { operation, host, anonymous } = options
  const all = [...before, ...stages]
  const ofOperation = operation === undefined ? undefined : operationRoute(operation, options, shipped, site)
  return (ofOperation ? [ofOperation] : (endpoints ?? [])).map(({ action, ...endpoint }) => ({
    ...endpoint,
    host,
    allowsAnonymous: anonymous,
    tokenPlaces: all.flatMap(({ tokenPlaces }) => tokenPlaces ?? []),
    handle: pipeline(all, action),
    site,
    service: service?.options.name,
  }))
}
