import { basename, extname } from 'node:path'
import { isFields, property } from '../../../core/values.ts'
import { pascalCase } from '../names.ts'
import { optionsOf } from './schema.ts'
import { Spot } from './spot.ts'

// A schema is named after where it stands, never after who uses it, so that a new use renames nothing.

export const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace']

/** Its operationId, or else its method and path: `GET /pets/{id}` gives `get pets by id`. */
export function operationSpelling(operation: Spot, route: string): string {
  const id = operation.get('operationId')
  if (typeof id === 'number' || operation.text('operationId')) return String(id)
  return `${operation.key} ${route.replace(/\{([^}]*)\}/g, ' by $1 ')}`
}

export interface PlaceName {
  name: string
  /** The last part of the name, as the document spells it. */
  spelling: string
}

export function placeName(spot: Spot): PlaceName {
  const file = basename(spot.file.id, extname(spot.file.id))
  let named: PlaceName = { name: file && pascalCase(file), spelling: file }
  let isWhole = true
  const become = (spelling: string): void => {
    named = { name: pascalCase(spelling), spelling }
    isWhole = true
  }
  const add = (spelling: string): void => {
    named = { name: named.name + pascalCase(spelling), spelling }
    isWhole = false
  }

  const { trail } = spot
  for (let step = trail.shift(); step; step = trail.shift()) {
    const entry = HAS_ENTRIES.has(step.key) ? trail.shift() : undefined
    const isInComponents = step.parent?.key === 'components' || !step.parent?.parent
    if (!entry) {
      if (METHODS.includes(step.key)) become(operationSpelling(step, named.spelling))
      else if (step.key === 'items') isWhole && add('item')
      else if (!SILENT.has(step.key)) become(step.key)
    } else if (step.key === 'properties') add(entry.key)
    else if (step.key === 'oneOf' || step.key === 'anyOf')
      optionsOf(step.parent as Spot).length > 1 && add(labelOf(entry))
    else if (step.key === 'parameters' && Array.isArray(step.value))
      entry.get('in') !== 'body' && add(String(entry.get('name')))
    else if (step.key === 'responses' && !isInComponents)
      add(entry.key === Object.keys(step.value as object)[0] ? 'response' : `response ${entry.key}`)
    else if (step.key !== 'allOf' && step.key !== 'content') become(entry.key)
  }
  return named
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
