import type { Headers, ServedRequest } from '../../core/request.ts'
import type { RequestLayer } from '../filter.ts'
import type { Stage } from '../pipeline.ts'

/**
 * Keeps a published service's filters from changing the headers that the config's `externalAuth` vouches with. Its
 * operation may read anyone's fields, whose upstreams believe those headers.
 */
export function confined(stages: readonly Stage[], before: readonly Stage[]): readonly Stage[] {
  const names = before.flatMap(({ vouchesWith = [] }) => vouchesWith)
  const [first] = stages
  if (!first || names.length === 0) return stages

  const vouched = new WeakMap<ServedRequest, Headers>()
  const note: RequestLayer = (request, next) => {
    vouched.set(request, Object.fromEntries(names.map((name) => [name, request.headers[name]])))
    return next(request)
  }
  const restore: RequestLayer = (request, next) => {
    Object.assign(request.headers, vouched.get(request))
    return next(request)
  }
  const common = { name: 'externalAuth', site: first.site, when: undefined, isShadow: false }
  return [{ ...common, layer: note }, ...stages, { ...common, layer: restore }]
}
