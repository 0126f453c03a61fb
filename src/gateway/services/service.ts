import type { z } from 'zod'
import { checkOptions } from '../../core/options/check.ts'
import type { Site } from '../../core/options/site.ts'
import { acrossKeys, byName, complain, hostName, oneOrMany, section, text } from '../../core/options/types.ts'
import { isFields } from '../../core/values.ts'
import { routesOptions } from '../../server/routes/options.ts'
import { upstreamOptions } from '../../upstreams/options.ts'

const namespace = section({
  prefix: text('/unset')
    .refine((path) => /^(\/[\w~-][\w.~-]*)+\/?$/.test(path), 'must be a plain path, such as /reviews')
    .transform((path) => path.replace(/\/$/, ''))
    .optional(),
  host: hostName().optional(),
}).check(
  acrossKeys((given, context) => {
    if (Object.keys(given).length === 0) complain(context, 'needs a "prefix", a "host" or both')
  }),
)

const serviceOptions = section({
  name: text('unset').refine(
    (name) => /^[a-z\d][\w.-]{0,63}$/i.test(name),
    'must be up to 64 letters, digits, "-", "_" and "."',
  ),
  namespace: namespace.optional(),
  upstreams: byName(upstreamOptions).default({}),
  schema: oneOrMany(text()).default([]),
  routes: routesOptions,
})

export type ServiceOptions = z.output<typeof serviceOptions>

/** One backend team's part of the config, from a file under `services` or from the registry. */
export interface Service {
  /** Its routes have its namespace. */
  options: ServiceOptions
  site: Site
  isPublished: boolean
  /** As they were written, including those of upstreams that were wrong. */
  upstreamNames: string[]
  /** Whether its SDL may be incomplete because of a mistake. */
  isDamaged: boolean
}

export function readService(value: unknown, written: Site, isPublished: boolean): Service | undefined {
  if (!isFields(value)) {
    written.error('a service is a map of keys, with a "name" at least')
    return undefined
  }
  const { options, site, dropped } = checkOptions(serviceOptions, value, written)
  if (!options) return undefined

  const { prefix = '', host } = options.namespace ?? {}
  const routes = options.routes.map((route, at) => {
    if (route.anonymous)
      site.at('routes', at, 'anonymous').error('"anonymous" is allowed in the gateway\'s own config only')
    if (host && route.host) site.at('routes', at, 'host').error('the namespace has already given this route a host')
    const path = prefix && route.path === '/' ? prefix : prefix + route.path
    return { ...route, path, host: host ?? route.host, namespace: prefix }
  })
  const upstreamNames = isFields(value.upstreams) ? Object.keys(value.upstreams) : []
  const isDamaged = dropped.some(([key]) => key === 'schema')
  return { options: { ...options, routes }, site, isPublished, upstreamNames, isDamaged }
}
