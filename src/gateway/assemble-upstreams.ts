import type { Logger } from '../core/logger.ts'
import type { Site } from '../core/options/site.ts'
import { referencesIn } from '../core/template/render.ts'
import type { Store } from '../store/store.ts'
import type { UpstreamOptions } from '../upstreams/options.ts'
import { acquireUpstream, type Upstream } from '../upstreams/upstream.ts'
import type { UpstreamPool } from '../upstreams/upstream-pool.ts'
import type { LoadedConfig } from './config/load-config.ts'
import type { Service } from './services/service.ts'

/** An upstream, and who declared it. */
export interface Declared {
  upstream: Upstream
  options: UpstreamOptions
  site: Site
  service: Service | undefined
}

/** The upstreams of the config and of every service. Each that it gives must be released to the pool. */
export async function assembleUpstreams(
  { config, site }: LoadedConfig,
  services: readonly Service[],
  surroundings: { store: Store; log: Logger; pool: UpstreamPool },
): Promise<Declared[]> {
  const owners = [
    { upstreams: config.upstreams, site, service: undefined },
    ...services.map((service) => ({ upstreams: service.options.upstreams, site: service.site, service })),
  ]
  const declared: Declared[] = []
  for (const { upstreams, site: ownerSite, service } of owners) {
    for (const [name, options] of Object.entries(upstreams)) {
      const site = ownerSite.at('upstreams', name)
      const upstream = await acquireUpstream(name, options, { ...surroundings, site, logSettings: config.log })
      if (upstream) declared.push({ upstream, options, site, service })
    }
  }
  return declared
}

export function headersWithClaims({ options, site }: Declared): Site[] {
  return Object.entries(options.headers)
    .filter(([, value]) => referencesIn(value).some(({ scope }) => scope === 'auth'))
    .map(([name]) => site.at('headers', name))
}
