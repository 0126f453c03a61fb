import { basename, extname } from 'node:path'
import { isFields, property } from '../../../core/values.ts'
import { pascalCase } from '../names.ts'
import { withBraces } from './colon-captures.ts'
import { optionsOf } from './schema.ts'
import { Spot } from './spot.ts'

// A schema is named after where it stands, never after who uses it, so that a new use renames nothing.

export const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace']

/** Its operationId, or else its method and path: `GET /pets/{id}` gives `get pets by id`. */
export function operationSpelling(operation: Spot, route: string): string {
  const id = operation.get('operationId')
  if (typeof id === 'number' || operation.text('operationId')) return String(id)
  return `${operation.key} ${withBraces(route, operation).replace(/\{([^}]*)\}/g, ' by $1 ')}`
}

export interface PlaceName {
  name: string
  /** The last part of the name, as the document spells it. */
  spelling: string
}

/** What one step into a document does to a name: it starts a new one, adds to it, or does nothing. */
type Naming = { starts: string } | { adds: string } | undefined

export function placeName(spot: Spot): PlaceName {
  const file = basename(spot.file.id, extname(spot.file.id))
  let named: PlaceName = { name: file && pascalCase(file), spelling: file }
  let isWhole = true

  const { trail } = spot
  for (let step = trail.shift(); step; step = trail.shift()) {
    const entry = HAS_ENTRIES.has(step.key) ? trail.shift() : undefined
    const naming: Naming = entry ? namingOfEntry(step, entry) : namingOfStep(step, named.spelling, isWhole)
    if (!naming) continue
    isWhole = 'starts' in naming
    const spelling = 'starts' in naming ? naming.starts : naming.adds
    named = { name: (isWhole ? '' : named.name) + pascalCase(spelling), spelling }
  }
  return named
}

/** The items of a property go by its name. Those of a list with a name of its own need another. */
function namingOfStep(step: Spot, route: string, isWhole: boolean): Naming {
  if (METHODS.includes(step.key)) return { starts: operationSpelling(step, route) }
  if (step.key === 'items') return isWhole ? { adds: 'item' } : undefined
  return SILENT.has(step.key) ? undefined : { starts: step.key }
}

function namingOfEntry({ key, value, parent }: Spot, entry: Spot): Naming {
  if (key === 'properties') return { adds: entry.key }
  if (key === 'allOf' || key === 'content') return undefined
  if (key === 'oneOf' || key === 'anyOf') {
    return optionsOf(parent as Spot).length > 1 ? { adds: labelOf(entry) } : undefined
  }
  if (key === 'parameters' && Array.isArray(value)) {
    return entry.get('in') === 'body' ? undefined : { adds: String(entry.get('name')) }
  }
  const isInComponents = parent?.key === 'components' || !parent?.parent
  if (key !== 'responses' || isInComponents) return { starts: entry.key }
  return { adds: entry.key === Object.keys(value as object)[0] ? 'response' : `response ${entry.key}` }
}

const HAS_ENTRIES = new Set([
  ...['properties', 'oneOf', 'anyOf', 'allOf', 'schemas', 'definitions', '$defs'],
  ...['paths', 'pathItems', 'parameters', 'requestBodies', 'responses', 'content'],
])
const SILENT = new Set(['components', 'schema', 'requestBody', 'additionalProperties'])

/** Tells an option of a choice from the others by what it is, since its position may change. */
export function labelOf(option: Spot): string {
  const { target } = option
  if (target instanceof Spot) return placeName(target).spelling
  const title = option.text('title')
  if (title) return title

  const properties = option.under('properties')
  const mark = properties.map(onlyValueOf).find((value) => typeof value === 'string')
  if (mark) return mark
  const names = option.under('required').map(({ value }) => String(value))
  const [inner] = option.under('allOf')
  if (properties.length === 0 && inner) return labelOf(inner)
  if (properties.length > 0 || names.length > 0) {
    return (names.length > 0 ? names : properties.map(({ key }) => key)).slice(0, 2).join(' and ')
  }
  if (isFields(option.get('items'))) return `${labelOf(option.at('items'))} list`
  const only = onlyValueOf(option)
  if (only !== undefined) return String(only)
  return option.get('enum') ? 'option' : String([option.get('type') ?? 'value'].flat()[0])
}

function onlyValueOf({ value }: Spot): unknown {
  const listed = property(value, 'enum')
  return property(value, 'const') ?? (Array.isArray(listed) && listed.length === 1 ? listed[0] : undefined)
}
