import type { Logger } from '../core/logger.ts'
import type { Monitor } from '../telemetry/monitor.ts'
import type { Watchers } from '../telemetry/observer.ts'
import { destinationsOf } from '../telemetry/tracing/destinations.ts'
import type { LoadedConfig } from './config/load-config.ts'

/** Those who watch one generation's requests. OpenTelemetry is loaded only where traces are sent. */
export async function watchersFor(
  { config, site }: LoadedConfig,
  monitor: Monitor | undefined,
  log: Logger,
): Promise<Watchers> {
  const { access, level } = config.log
  const isLogged = access && (level === 'info' || level === 'debug') ? () => true : undefined
  const destinations = destinationsOf(config.tracing, site.at('tracing'))
  if (destinations.length === 0 || site.loading.purpose !== 'serve') return { isLogged, monitor }
  const { createTracer } = await import('../telemetry/tracing/tracer.ts')
  return { isLogged, monitor, tracer: await createTracer(destinations, config.tracing?.sampleRatio, log) }
}
