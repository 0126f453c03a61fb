import { isFields, isMissing } from '../../../core/values.ts'
import type { Directive } from '../model.ts'
import { isLegalName } from '../names.ts'
import { isDeclared, type Schema } from './schema.ts'
import { Spot } from './spot.ts'

// What a document says about a value, beside its shape.

const LONGEST_EXAMPLE = 8000

/** What a use says of itself. The description of a named schema stands on its type, if it has one. */
export function descriptionOf(schema: Schema, hasNamedType: boolean): string | undefined {
  const part = schema.partWith('description')
  return part && !(hasNamedType && isDeclared(part)) ? part.text('description') : undefined
}

export function withDefault(description: string | undefined, schema: Schema): string | undefined {
  const fallback = schema.get('default')
  if (isMissing(fallback)) return description
  return `${description ? `${description.trim()}\n\n` : ''}Default: ${JSON.stringify(fallback)}`
}

/** The first example of a schema or of a media type. */
export function exampleAt(spot: Spot | undefined): unknown {
  if (spot?.get('example') !== undefined) return spot.get('example')
  const [first] = spot?.under('examples') ?? []
  if (Array.isArray(first?.parent?.value)) return first.value
  return (first?.target instanceof Spot ? first.target : first)?.get('value')
}

export function exampleOf(schema: Schema): unknown {
  return exampleAt(schema.partWith('example') ?? schema.partWith('examples'))
}

export function exampleDirective(example: unknown): Directive[] {
  const value = writable(example)
  return isMissing(value) || JSON.stringify(value).length > LONGEST_EXAMPLE
    ? []
    : [{ name: 'example', args: { value } }]
}

/** Without what GraphQL cannot spell. A mock makes those parts up. */
function writable(value: unknown): unknown {
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : undefined
  if (Array.isArray(value)) return value.map(writable).filter((item) => item !== undefined)
  if (!isFields(value)) return value
  const entries = Object.entries(value).filter(([name]) => isLegalName(name))
  return Object.fromEntries(entries.map(([name, item]) => [name, writable(item)]))
}
