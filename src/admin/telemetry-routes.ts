import { overviewOf, recentRequestsOf } from '../telemetry/activity/overview.ts'
import type { AdminRoute, Controls } from './admin-api.ts'

/** What the gateway has seen, in all its workers. */
export function telemetryRoutes({ snapshots }: Controls): AdminRoute[] {
  const metrics: AdminRoute['reply'] = async () => {
    const { sumOf } = await import('../telemetry/metrics/metrics.ts')
    const registry = sumOf(await snapshots('metrics'))
    return { status: 200, headers: { 'content-type': registry.contentType }, body: await registry.metrics() }
  }
  return [
    { method: 'GET', path: '/metrics', isOpen: true, reply: metrics },
    { method: 'GET', path: '/activity', answer: async () => overviewOf(await snapshots('activity'), Date.now()) },
    {
      method: 'GET',
      path: '/activity/requests',
      answer: async () => ({ data: recentRequestsOf(await snapshots('activity')) }),
    },
  ]
}
