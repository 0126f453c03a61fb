import { Kind, visit } from 'graphql'
import type { Problem } from '../core/problems.ts'
import type { Generation } from '../gateway/generation.ts'

type Inspected = Pick<Generation, 'loaded' | 'services' | 'upstreams' | 'local'>

/** Warns of each upstream that has a document, exposes none of it, and is named nowhere. Resolvers in code may call any. */
export function unusedDocuments({ loaded: { config }, services, upstreams, local }: Inspected): Problem[] {
  const unexposed = upstreams.filter(({ options }) => options.openapi !== undefined && options.expose === undefined)
  if (unexposed.length === 0 || !local || config.resolvers !== undefined) return []

  const named = new Set(upstreamsNamedIn([config, ...services.map(({ options }) => options)]))
  visit(
    { kind: Kind.DOCUMENT, definitions: local.definitions },
    {
      Argument({ name, value }) {
        if (name.value === 'upstream' && value.kind === Kind.STRING) named.add(value.value)
      },
    },
  )
  return unexposed
    .filter(({ name }) => !named.has(name))
    .map(({ name, site }) => ({
      ...site.at('openapi').place,
      severity: 'warning',
      message: `nothing uses "${name}"; to serve the operations of its document, add expose: ["*"]`,
    }))
}

/** Every route and filter that calls an upstream has it under the key `upstream`. */
function upstreamsNamedIn(options: unknown): unknown[] {
  if (Array.isArray(options)) return options.flatMap(upstreamsNamedIn)
  if (typeof options !== 'object' || options?.constructor !== Object) return []
  return Object.entries(options).flatMap(([key, value]) =>
    key === 'upstream' && typeof value === 'string' ? value : upstreamsNamedIn(value),
  )
}
