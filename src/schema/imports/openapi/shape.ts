import { isFields, property } from '../../../core/values.ts'
import type { EnumValue } from '../members.ts'
import { hasStructure, optionsOf, Schema } from './schema.ts'
import type { Spot } from './spot.ts'

/** What a schema's values look like, as far as GraphQL cares. definitions.ts resolves a `choice`. */
export type Shape =
  | { kind: 'any'; isScalar?: boolean }
  | { kind: 'scalar'; name: string; isBinary?: boolean }
  | { kind: 'enum'; name: string; values: EnumValue[] }
  | { kind: 'list'; items: Schema }
  | { kind: 'object'; properties: Map<string, Schema>; required: Set<string>; isOpen: boolean }
  | { kind: 'choice'; holder: Spot; options: Spot[] }

export type ObjectShape = Extract<Shape, { kind: 'object' }>

export const ANY = { kind: 'any' } as const

/** Generators also write the names of their own language's types. */
const TYPES: Readonly<Record<string, string>> = {
  int: 'integer',
  long: 'integer',
  float: 'number',
  double: 'number',
  decimal: 'number',
  bool: 'boolean',
}

export function shapeOf(schema: Schema): Shape {
  if (schema.broken) return ANY
  const types = typesOf(schema)
  const choice = schema.openChoice
  const listed = enumOf(schema, types)
  if (listed) return listed

  const isMaybe = (type: string): boolean => types.length === 0 || (types.length === 1 && types[0] === type)
  const object = isMaybe('object') ? objectOf(schema) : undefined
  const hasItems = schema.get('items') !== undefined
  // Options that only say what is required, or how long a text is, make no types.
  const isShaped = object || hasItems || (types.length === 1 && !isMaybe('object') && !isMaybe('array'))
  if (choice && (!isShaped || choice.options.some(hasStructure))) return { kind: 'choice', ...choice }
  if (object) return object
  // An envelope calls its payload an object, and one use of it says that it is a list.
  const isNarrowed = isMaybe('object') && schema.partWith('items')?.get('type') === 'array'
  if (isNarrowed || (isMaybe('array') && (hasItems || types.length > 0)))
    return { kind: 'list', items: itemsOf(schema) }
  return scalarOf(schema, types)
}

function typesOf(schema: Schema): string[] {
  const written = [schema.get('type') ?? []].flat().map((type) => String(type).toLowerCase())
  const types = written.filter((type) => type !== 'null').map((type) => (property(TYPES, type) as string) ?? type)
  // ASP.NET says so of every number, since it would also read one in quotes.
  const isNumber =
    types.length === 2 && types.includes('string') && /^(u?int\d+|float|double)$/.test(String(schema.get('format')))
  if (isNumber) return types.filter((type) => type !== 'string')
  return types.includes('number') ? types.filter((type) => type !== 'integer') : types
}

function objectOf(schema: Schema): ObjectShape | undefined {
  const declarations = new Map<string, Spot[]>()
  const required = new Set<string>()
  for (const part of schema.parts) {
    // GraphQL has no use for a property that must be absent, and no way to read one without a name.
    for (const spot of part.under('properties').filter(({ key, value }) => value !== false && key !== '')) {
      declarations.set(spot.key, [...(declarations.get(spot.key) ?? []), spot])
    }
    for (const { value } of part.under('required')) required.add(String(value))
  }
  if (declarations.size === 0) return undefined
  const properties = new Map([...declarations].map(([name, spots]) => [name, new Schema(spots)]))
  const others = schema.get('additionalProperties') ?? schema.get('patternProperties')
  return { kind: 'object', properties, required, isOpen: others === true || isFields(others) }
}

/** A tuple's items have no one type. */
function itemsOf(schema: Schema): Schema {
  const isTuple = schema.get('prefixItems') !== undefined
  const spots = [...schema.parts].map((part) => part.at('items')).filter(({ value }) => isFields(value))
  return new Schema(isTuple ? [] : spots)
}

function scalarOf(schema: Schema, types: readonly string[]): Shape {
  const [type, other] = types
  const format = schema.get('format')
  if (other) return { kind: 'any', isScalar: !types.includes('object') && !types.includes('array') }
  if (type === 'boolean') return { kind: 'scalar', name: 'Boolean' }
  if (type === 'number') return { kind: 'scalar', name: format === 'int64' ? 'BigInt' : 'Float' }
  if (type === 'integer') return { kind: 'scalar', name: mayBeLong(schema) ? 'BigInt' : 'Int' }

  const encoding = schema.get('contentEncoding')
  const isMedia = encoding === undefined && !/json|^text\/|^$/.test(String(schema.get('contentMediaType') ?? ''))
  const isBinary = type === 'file' || format === 'binary' || encoding === 'binary' || isMedia
  if (isBinary) return { kind: 'scalar', name: 'String', isBinary }
  return type === 'string' ? { kind: 'scalar', name: format === 'date-time' ? 'DateTime' : 'String' } : ANY
}

function mayBeLong(schema: Schema): boolean {
  const format = String(schema.get('format'))
  if (format === 'int32') return false
  const numbers = ['minimum', 'maximum', 'exclusiveMaximum', 'default', 'example', 'examples', 'enum', 'const']
  const isLong = (value: unknown): boolean => typeof value === 'number' && (value | 0) !== Math.trunc(value)
  return /^(u?int64|uint32|long)$/.test(format) || numbers.flatMap((keyword) => schema.get(keyword)).some(isLong)
}

function enumOf(schema: Schema, types: readonly string[]): Shape | undefined {
  const lists = [...schema.parts].flatMap((part) => {
    const listed = part.get('const') === undefined ? part.get('enum') : [part.get('const')]
    return Array.isArray(listed) && listed.length > 0 ? [listed.map((value) => fitted(value, types))] : []
  })
  const [first] = lists
  if (!first || types.includes('array') || types.includes('object')) return undefined
  const inAll = first.filter((value) => value !== null && lists.every((list) => list === first || list.includes(value)))
  const values = [...new Set(inAll.length > 0 ? inAll : first.filter((value) => value !== null))]

  const kinds = [...new Set(values.map((value) => (Number.isInteger(value) ? 'integer' : typeof value)))]
  if (kinds.length === 0 || kinds.includes('object')) return types.length > 0 ? undefined : ANY
  const plain = scalarOf(schema, types.length === 1 ? types : kinds)
  const isExact = values.every((value) => !Number.isInteger(value) || Number.isSafeInteger(value))
  if (!isExact || String(kinds) === 'boolean') return plain
  const name = plain.kind === 'scalar' ? plain.name : 'JSON'
  return { kind: 'enum', name, values: withLabels(values as EnumValue['value'][], first, schema) }
}

/** YAML makes numbers and booleans of what was meant as text, and people put quotes around numbers. */
function fitted(value: unknown, types: readonly string[]): unknown {
  if (types.length !== 1 || value === null || typeof value === 'object') return value
  if (types[0] === 'string') return String(value)
  const isNumeric = /^(integer|number)$/.test(String(types)) && /^-?\d+(\.\d+)?$/.test(String(value))
  return isNumeric ? Number(value) : value
}

/** Documents name and describe values in an extension, or with one option for each. */
function withLabels(values: readonly EnumValue['value'][], listed: readonly unknown[], schema: Schema): EnumValue[] {
  const options = [...schema.parts].flatMap((part) => [part, ...optionsOf(part)])
  const optionByValue = new Map(options.map((option) => [option.get('const'), option]))
  const fromList = (keywords: readonly string[], value: unknown): string | undefined => {
    const list = keywords.map((keyword) => schema.get(keyword)).find(Array.isArray)
    const found: unknown = list?.length === listed.length ? list[listed.indexOf(value)] : undefined
    return typeof found === 'string' ? found : undefined
  }
  return values.map((value) => {
    const option = optionByValue.get(value)
    return {
      value,
      label: fromList(['x-enum-varnames', 'x-enumNames'], value) ?? option?.text('title'),
      description: fromList(['x-enum-descriptions'], value) ?? option?.text('description'),
      isDeprecated: option?.get('deprecated') === true,
    }
  })
}
