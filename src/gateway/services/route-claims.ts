import type { Site } from '../../core/options/site.ts'
import { mayOverlap, type PathPattern, patternOfPath } from '../../server/routes/path-pattern.ts'
import type { StagedRoute } from '../assemble-routes.ts'
import type { Service } from './service.ts'

/** The requests that a route or a namespace takes, whatever their method. */
interface Claim {
  path: string
  pattern: PathPattern
  host: string | undefined
  /** `undefined` for the gateway's own config. */
  service: Service | undefined
  what: 'route' | 'namespace'
  /** How its own problem names it. */
  subject: string
  site: Site
}

/** The most specific route wins, so a service could take requests from another's without a tie. This refuses that. */
export function checkRouteClaims(services: readonly Service[], routes: readonly StagedRoute[]): void {
  const claimsOf = (owner: Service | undefined): Claim[] =>
    routes.filter(({ service }) => service === owner).flatMap(routeClaims)
  const claims = claimsOf(undefined)

  for (const service of services) {
    const own = [...claimsOf(service), ...namespaceClaim(service)]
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
        `${claim.subject} of "${service.options.name}" would take requests from ${theirs}; choose another path or namespace`,
      )
    }
    claims.push(...own)
  }
}

function routeClaims({ options, endpoints, service, site }: StagedRoute): Claim[] {
  const paths = endpoints ?? [{ path: options.path, rule: undefined }]
  return paths.map(({ path, rule }) => ({
    path,
    pattern: rule?.template ?? patternOfPath(path),
    host: options.host,
    service,
    what: 'route',
    subject: rule ? `the route ${path}` : 'this route',
    site: site.at(rule ? 'transcode' : 'path'),
  }))
}

function namespaceClaim(service: Service): Claim[] {
  const { namespace } = service.options
  if (!namespace) return []
  const { prefix = '', host } = namespace
  const path = `${prefix}/*`
  const site = service.site.at('namespace')
  return [{ path, pattern: patternOfPath(path), host, service, what: 'namespace', subject: 'this namespace', site }]
}

/**
 * A route without a host answers on every host, and a route of the config's that ends in `*` takes whatever is left.
 * Only a file, which the gateway's owner has read, may take requests from those. `/*` yields to anyone.
 */
function collide(claim: Claim, other: Claim): boolean {
  const { segments, verb } = other.pattern
  const takesTheRest = segments.at(-1)?.kind === 'rest' && !verb
  const yields = takesTheRest && (segments.length === 1 || !claim.service?.isPublished)
  if (!other.service && (claim.what === 'namespace' || yields)) return false
  const isOneHostless = (claim.host === undefined) !== (other.host === undefined)
  const withHost = claim.host === undefined ? other : claim
  const isPublishedRoute = withHost.what === 'route' && withHost.service?.isPublished === true
  const shareHost = claim.host === other.host || (isOneHostless && isPublishedRoute)
  return shareHost && mayOverlap(claim.pattern, other.pattern)
}
