import { basename } from 'node:path'
import type { FilterView, RouteView } from '../admin/views.ts'
import type { Stage } from '../pipeline/pipeline.ts'
import type { RouteOptions } from '../server/routes/options.ts'
import type { Endpoint } from '../server/routes/route.ts'

// How `/status` shows routes and pipelines. Of a filter's options it shows none, since they hold secrets.

export function viewOfPipeline(stages: readonly Stage[]): FilterView[] {
  return stages
    .toSorted((a, b) => Number(Boolean(a.runsLast)) - Number(Boolean(b.runsLast)))
    .map(({ name, isShadow, when }) => ({ name, isShadow, when }))
}

export function viewOfRoute(
  endpoint: Omit<Endpoint, 'action'>,
  options: RouteOptions,
  stages: readonly Stage[],
  service: string | undefined,
): RouteView {
  return {
    path: endpoint.path,
    host: options.host,
    methods: endpoint.methods,
    match: (options.match ?? []).map(({ place, name }) => ({ place, name })),
    action: actionOf(endpoint, options),
    pipeline: viewOfPipeline(stages),
    anonymous: options.anonymous,
    service,
  }
}

function actionOf(
  { prepared, rule }: Omit<Endpoint, 'action'>,
  { proxy, transcode, operation = '' }: RouteOptions,
): RouteView['action'] {
  if (proxy) return { kind: 'proxy', target: proxy.upstream }
  if (transcode) return { kind: 'transcode', target: transcode.upstream, rpc: rule?.rpc }
  return { kind: 'operation', target: prepared?.definition.name?.value ?? basename(operation) }
}
