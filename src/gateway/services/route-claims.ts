import type { Site } from '../../core/options/site.ts'
import type { LoadedConfig } from '../config/load-config.ts'
import type { Service } from './service.ts'

/** The requests that a route or a namespace takes, whatever their method. */
interface Claim {
  path: string
  host: string | undefined
  /** `undefined` for the gateway's own config. */
  service: Service | undefined
  what: 'route' | 'namespace'
  site: Site
}

/** The most specific route wins, so a service could take requests from another's without a tie. This refuses that. */
export function checkRouteClaims(services: readonly Service[], { config, site }: LoadedConfig): void {
  const lists = [
    { routes: config.routes, site },
    ...Object.entries(config.bffs).map(([name, { routes }]) => ({ routes, site: site.at('bffs', name) })),
  ]
  const claims = lists.flatMap(({ routes, site }) => routeClaims(routes, undefined, site))

  for (const service of services) {
    const own = [...routeClaims(service.options.routes, service, service.site), ...namespaceClaim(service)]
    const clashes = own.flatMap((claim) =>
      claims
        .filter((other) => collide(claim, other))
        .slice(0, 1)
        .map((other) => ({ claim, other })),
    )
    const ofRoutes = clashes.filter(({ claim }) => claim.what === 'route')
    for (const { claim, other } of ofRoutes.length > 0 ? ofRoutes : clashes) {
      const owner = other.service ? `the service "${other.service.options.name}"` : "the gateway's config"
      const theirs = `the ${other.what} ${other.host ?? ''}${other.path} of ${owner}`
      claim.site.error(
        `this ${claim.what} of "${service.options.name}" would take requests from ${theirs}; choose another path or namespace`,
      )
    }
    claims.push(...own)
  }
}

function routeClaims(routes: Service['options']['routes'], service: Service | undefined, site: Site): Claim[] {
  return routes.map(({ path, host }, at) => ({
    path,
    host,
    service,
    what: 'route',
    site: site.at('routes', at, 'path'),
  }))
}

function namespaceClaim(service: Service): Claim[] {
  const { namespace } = service.options
  if (!namespace) return []
  const { prefix = '', host } = namespace
  return [{ path: `${prefix}/*`, host, service, what: 'namespace', site: service.site.at('namespace') }]
}

/**
 * A route without a host answers on every host, and a route of the config's that ends in `*` takes whatever is left.
 * Only a file, which the gateway's owner has read, may take requests from those. `/*` yields to anyone.
 */
function collide(claim: Claim, other: Claim): boolean {
  const yields = other.path === '/*' || (other.path.endsWith('*') && !claim.service?.isPublished)
  if (!other.service && (claim.what === 'namespace' || yields)) return false
  const isOneHostless = (claim.host === undefined) !== (other.host === undefined)
  const withHost = claim.host === undefined ? other : claim
  const isPublishedRoute = withHost.what === 'route' && withHost.service?.isPublished === true
  const shareHost = claim.host === other.host || (isOneHostless && isPublishedRoute)
  return shareHost && pathsOverlap(segmentsOf(claim.path), segmentsOf(other.path))
}

function segmentsOf(path: string): string[] {
  return path.split('/').filter(Boolean)
}

/** It errs on the side of a yes: a capture counts as fitting any segment, whatever its pattern. */
function pathsOverlap([a, ...moreA]: string[], [b, ...moreB]: string[]): boolean {
  if (a === '*' || b === '*') return true
  if (a === undefined || b === undefined) return a === b
  if (a.endsWith('*') || b.endsWith('*')) return true
  return (a.includes(':') || b.includes(':') || a === b) && pathsOverlap(moreA, moreB)
}
