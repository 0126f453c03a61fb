import { isFields } from '../../../core/values.ts'
import { CannotWork, type Spot } from './spot.ts'

// A JSON Schema as the list of all its parts that apply at once. shape.ts says what they add up to.

/** What stands at one or more places of a document, with `$ref`, `allOf` and "this or null" followed. */
export class Schema {
  /** Outermost first. */
  readonly parts = new Set<Spot>()
  /** A part whose `$ref` leads nowhere. */
  broken: { spot: Spot; message: string } | undefined

  constructor(readonly starts: readonly Spot[]) {
    for (const start of starts) this.#add(start)
  }

  #add(spot: Spot): void {
    if (this.parts.has(spot)) return
    this.parts.add(spot)
    const { target } = spot
    if (target instanceof CannotWork) this.broken ??= { spot, message: target.message }
    for (const inner of innerParts(spot)) this.#add(inner)
  }

  /** The outermost part that has this keyword. */
  partWith(keyword: string): Spot | undefined {
    for (const part of this.parts) if (part.get(keyword) !== undefined) return part
    return undefined
  }

  get(keyword: string): unknown {
    return this.partWith(keyword)?.get(keyword)
  }

  get isNullable(): boolean {
    return [...this.parts].some(allowsNull)
  }

  /** The options of the outermost choice that is still open. One of whose options is among the parts has been made. */
  get openChoice(): { holder: Spot; options: Spot[] } | undefined {
    for (const holder of this.parts) {
      const options = optionsOf(holder)
      const isMade = options.some((option) => this.parts.has(option) || this.parts.has(option.target as Spot))
      if (options.length > 1 && !isMade) return { holder, options }
    }
    return undefined
  }

  /**
   * The places that define its type. A place that only describes another, or adds nothing to one beside it, is passed
   * over, so that all uses of one schema share one type.
   */
  get homes(): Spot[] {
    const homes = [...new Set(this.starts.map(homeOf))]
    if (homes.length === 1) return homes
    const { openChoice } = this
    const needed = [...this.parts].filter(
      (part) => part === openChoice?.holder || hasOwnStructure(part) || isOpenedChoice(part),
    )
    const whole = homes.find((home) => {
      const alone = new Schema([home])
      return needed.every((part) => alone.parts.has(part)) && alone.openChoice?.holder === openChoice?.holder
    })
    return whole ? [whole] : [...this.starts]
  }
}

function innerParts(spot: Spot): Spot[] {
  const { target } = spot
  const options = optionsOf(spot)
  return [
    ...(target && !(target instanceof CannotWork) ? [target] : []),
    ...spot.under('allOf'),
    ...(options.length === 1 ? options : []),
  ]
}

/** What a `oneOf` or `anyOf` offers besides null. */
export function optionsOf(spot: Spot): Spot[] {
  const keyword = spot.get('oneOf') === undefined ? 'anyOf' : 'oneOf'
  return spot.under(keyword).filter((option) => !isOnlyNull(option))
}

function isOnlyNull(spot: Spot): boolean {
  const { target } = spot
  const { value } = target && !(target instanceof CannotWork) ? target : spot
  if (!isFields(value)) return false
  const isOnly = (listed: unknown, wanted: unknown): boolean => [listed].flat().every((one) => one === wanted)
  // OpenAPI 3.0 has no type for null, so generators write `nullable` alone. YAML reads an unquoted `type: null` as no text.
  return (
    (value.nullable === true && Object.keys(value).length === 1) ||
    isOnly(value.type, 'null') ||
    value.type === null ||
    value.const === null ||
    (Array.isArray(value.enum) && value.enum.length > 0 && isOnly(value.enum, null))
  )
}

/** In the spellings of OpenAPI 2.0, 3.0 and 3.1. */
function allowsNull(spot: Spot): boolean {
  return (
    spot.get('nullable') === true ||
    spot.get('x-nullable') === true ||
    [spot.get('type')].flat().includes('null') ||
    [spot.get('enum')].flat().includes(null) ||
    [...spot.under('oneOf'), ...spot.under('anyOf')].some(isOnlyNull)
  )
}

function hasOwnStructure(spot: Spot): boolean {
  const has = (keyword: string): boolean => spot.get(keyword) !== undefined
  return spot.under('properties').length > 0 || has('enum') || has('const') || has('items')
}

/** A choice that gives a type for other properties, which each of its options then has too. */
function isOpenedChoice(spot: Spot): boolean {
  return optionsOf(spot).length > 1 && spot.under('additionalProperties').length > 0
}

export function hasStructure(start: Spot): boolean {
  return [...new Schema([start]).parts].some((part) => hasOwnStructure(part) || optionsOf(part).length > 1)
}

/** Whether a schema has a name of its own in its document. */
export function isDeclared({ parent, file }: Spot): boolean {
  if (!parent?.parent) return file.id !== '' && (!parent || !hasOwnStructure(parent))
  return ['schemas', 'definitions', '$defs'].includes(parent.key) && parent.parent.key !== 'properties'
}

function homeOf(start: Spot): Spot {
  const passed = new Set([start])
  for (const spot of passed) {
    const isSubtype = spot.get('allOf') !== undefined && isDeclared(spot)
    if (isSubtype || hasOwnStructure(spot) || optionsOf(spot).length > 1) return spot
    const [only, second] = innerParts(spot).filter(hasStructure)
    if (!only || second) return spot
    passed.add(only)
  }
  return start
}
