import type { Site } from '../../core/options/site.ts'
import type { TracingOptions } from './options.ts'

/** Without a `url`, the exporter reads its own variables. */
export interface Destination {
  format: 'http/json' | 'http/protobuf' | 'zipkin'
  url: string | undefined
}

const UNKNOWN_EXPORTER = 'OTEL_TRACES_EXPORTER may list otlp and zipkin, or be none'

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

  return [...new Set(wanted)].flatMap((name) => {
    const destination = name === 'zipkin' ? toZipkin(zipkin) : name === 'otlp' ? toOtlp(otlp) : UNKNOWN_EXPORTER
    if (typeof destination !== 'string') return destination
    // The variables may have been set for every service of a cluster, and must not keep this one from starting.
    site.warn(destination)
    return []
  })
}

// Each of these gives a destination, or says why there is none.

function toZipkin(url: string | undefined): Destination | string {
  return (url ? undefined : whyNoUrl('EXPORTER_ZIPKIN_ENDPOINT')) ?? { format: 'zipkin', url }
}

function toOtlp(url: string | undefined): Destination | string {
  const protocol = (variable('EXPORTER_OTLP_TRACES_PROTOCOL') ?? variable('EXPORTER_OTLP_PROTOCOL'))?.toLowerCase()
  const format = protocol === 'http/protobuf' ? protocol : 'http/json'
  if (url) return { format, url }
  if (protocol && protocol !== format)
    return 'no traces are sent: OTEL_EXPORTER_OTLP_PROTOCOL must be http/json or http/protobuf'
  return whyNoUrl(['EXPORTER_OTLP_TRACES_ENDPOINT', 'EXPORTER_OTLP_ENDPOINT'].find(variable)) ?? { format, url }
}

/** With such a value, one exporter would throw, and the other would send to its default address in silence. */
function whyNoUrl(name: string | undefined): string | undefined {
  const value = name && variable(name)
  if (!value || (/^https?:\/\//i.test(value) && URL.canParse(value))) return undefined
  return `no traces are sent: OTEL_${name} must be an http or https URL`
}
