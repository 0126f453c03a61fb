import type { Site } from '../../core/options/site.ts'
import type { TracingOptions } from './options.ts'

/** Without a `url`, the exporter reads its own variables. */
export interface Destination {
  format: 'http/json' | 'http/protobuf' | 'zipkin'
  url: string | undefined
}

const variable = (name: string): string | undefined => process.env[`OTEL_${name}`]?.trim() || undefined

/** Where spans go: where the config says, or else where the usual variables do. With none, nothing is traced. */
export function destinationsOf(options: TracingOptions | undefined, site: Site): Destination[] {
  const listed = variable('TRACES_EXPORTER')
    ?.toLowerCase()
    .split(/\s*,\s*/)
  if (variable('SDK_DISABLED')?.toLowerCase() === 'true' || listed?.includes('none')) return []

  const { otlp, zipkin } = options ?? {}
  const hasEndpoint = (name: string): boolean => variable(`EXPORTER_${name}_ENDPOINT`) !== undefined
  const found = { otlp: hasEndpoint('OTLP') || hasEndpoint('OTLP_TRACES'), zipkin: hasEndpoint('ZIPKIN') }
  const named = (flags: object): string[] => Object.entries(flags).flatMap(([name, isSet]) => (isSet ? name : []))
  const wanted = otlp || zipkin ? named({ otlp, zipkin }) : (listed ?? named(found))
  if (options && wanted.length === 0)
    site.warn('nothing is traced without "otlp", "zipkin" or OTEL_EXPORTER_OTLP_ENDPOINT')

  return wanted.flatMap((name): Destination[] => {
    if (name === 'zipkin') return [{ format: name, url: zipkin }]
    const format = variable('EXPORTER_OTLP_TRACES_PROTOCOL') ?? variable('EXPORTER_OTLP_PROTOCOL') ?? 'http/json'
    if (name === 'otlp' && (format === 'http/json' || format === 'http/protobuf')) return [{ format, url: otlp }]
    // The variables may have been set for every service of a cluster, and must not keep this one from starting.
    site.warn(
      name === 'otlp'
        ? 'no traces are sent: OTEL_EXPORTER_OTLP_PROTOCOL must be http/json or http/protobuf'
        : 'OTEL_TRACES_EXPORTER may list otlp and zipkin, or be none',
    )
    return []
  })
}
