import { isJsonType } from '../../../core/headers.ts'
import { whyUnsettable } from '../../../upstreams/header-rules.ts'
import type { Style } from '../../../upstreams/rest/query-string.ts'
import type { ValueStyle } from '../../../upstreams/rest/styled-value.ts'
import type { ImportedField, TypeRef } from '../model.ts'
import { assignNames, camelCase, upperFirst } from '../names.ts'
import type { Importing } from './import-openapi.ts'
import { descriptionOf, withDefault } from './notes.ts'
import { Schema } from './schema.ts'
import { CannotWork, type Spot } from './spot.ts'

const PLACES = ['path', 'query', 'header', 'cookie'] as const

export interface Parameter {
  place: (typeof PLACES)[number]
  /** On the wire. */
  name: string
  argument: ImportedField
  /** For a query parameter that is not written in Weft's default way. */
  queryStyle?: Style | undefined
  /** The same for the other places. */
  valueStyle?: Partial<ValueStyle> | undefined
}

/** OpenAPI says to ignore the first three. A client must choose none of the others. */
const NOT_THE_CLIENTS =
  /^(accept|content-type|authorization|accept-encoding|cookie|host|x-(consumer|forwarded)-.*|x-anonymous-consumer)$/

/** The parameters of an operation and of its path, with `$ref` followed. The operation's own win. */
export function declaredParameters(operation: Spot, pathItem: Spot): Spot[] {
  const declared = [...pathItem.under('parameters'), ...operation.under('parameters')].map((spot) => spot.resolved())
  const keyOf = (spot: Spot): string => {
    const key = `${spot.get('in')} ${spot.get('name')}`
    return spot.get('in') === 'header' ? key.toLowerCase() : key
  }
  return [...new Map(declared.map((spot) => [keyOf(spot), spot])).values()]
}

/**
 * `captures` are the names in the path. A document may declare more of those, or fewer. A route such as `/find?q={words}`
 * has a `query`, in which a path parameter may stand.
 */
export function readParameters(
  declared: readonly Spot[],
  captures: readonly string[],
  query: ReadonlyMap<string, string>,
  importing: Importing,
): Parameter[] {
  const inPath = [...new Set(captures)].map((name) => {
    const spot = declarationOf(name, declared)
    return spot ? readParameter(spot, importing, 'path', name) : undeclared(name)
  })
  const others = declared.filter((spot) => isForClients(spot, importing)).map((spot) => readParameter(spot, importing))
  const inQuery = [...query].flatMap(([name, value]) => {
    const spot = declared.find((one) => one.get('in') === 'path' && `{${one.get('name')}}` === value)
    const isDeclaredToo = others.some((one) => one.place === 'query' && one.name === name)
    return spot && !isDeclaredToo ? [readParameter(spot, importing, 'query', name)] : []
  })
  return withNames([...inPath, ...inQuery, ...others])
}

/** The path parameter of that name, or else the only one that differs from it in case. */
function declarationOf(capture: string, declared: readonly Spot[]): Spot | undefined {
  const nameOf = (spot: Spot): string => String(spot.get('name'))
  const alike = declared.filter(
    (one) => one.get('in') === 'path' && nameOf(one).toLowerCase() === capture.toLowerCase(),
  )
  return alike.length === 1 ? alike[0] : alike.find((one) => nameOf(one) === capture)
}

function isForClients(spot: Spot, { ownHeaders }: Importing): boolean {
  const [place, name] = [spot.get('in'), String(spot.get('name') ?? '')]
  if (name === '' || name === '__proto__') return false
  if (place !== 'header') return place === 'query' || place === 'cookie'
  return !whyUnsettable(name) && !NOT_THE_CLIENTS.test(name.toLowerCase()) && !ownHeaders.includes(name.toLowerCase())
}

function undeclared(name: string): Parameter {
  return { place: 'path', name, argument: { name, type: { required: 'String' } } }
}

function readParameter(
  spot: Spot,
  { inputs, table }: Importing,
  place = spot.get('in') as Parameter['place'],
  name = String(spot.get('name')),
): Parameter {
  const [media] = spot.under('content')
  // In OpenAPI 2.0 a parameter is its own schema.
  const holder = media ?? spot
  const schema = new Schema([holder.get('schema') === undefined ? holder : holder.at('schema')])
  const broken = table.brokenIn(schema)
  if (broken) throw new CannotWork(broken.message)

  const isJson = media !== undefined && isJsonType(media.key.replace(/;.*/, ''))
  const type: TypeRef = isJson ? inputs.of(schema) : inputs.ofParameter(schema)
  const isRequired = place === 'path' || String(spot.get('required')) === 'true'
  const argument = {
    name,
    type: isRequired ? { required: type } : type,
    description: withDefault(spot.text('description') ?? descriptionOf(schema, typeof type !== 'string'), schema),
    isDeprecated: spot.get('deprecated') === true,
  }
  const { kind } = table.definitions.of(schema).shape
  const isSingle = (typeof type === 'string' && type !== 'JSON') || kind === 'enum'
  if (place === 'query')
    return { place, name, argument, queryStyle: isJson ? 'json' : isSingle ? undefined : queryStyleOf(spot, 'repeat') }
  const isPlain = isSingle || (kind === 'list' && place !== 'cookie')
  return { place, name, argument, valueStyle: isJson ? { style: 'json' } : valueStyleOf(spot, isPlain) }
}

const COLLECTION_FORMATS: Readonly<Record<string, Style>> = { ssv: 'space', tsv: 'tab', pipes: 'pipe', multi: 'repeat' }
const DELIMITED: Readonly<Record<string, Style>> = { spaceDelimited: 'space', pipeDelimited: 'pipe' }

/** Of a query parameter, or of a property of a form. It gives `undefined` for the style that is `usual` there. */
export function queryStyleOf(spot: Spot, usual?: Style): Style | undefined {
  const written = spot.text('style') ?? 'form'
  const explodes = spot.get('explode') ?? written === 'form'
  let style: Style = explodes ? 'repeat' : (DELIMITED[written] ?? 'comma')
  if (written === 'deepObject') style = 'deep'
  if (isOfVersion2(spot)) style = COLLECTION_FORMATS[String(spot.get('collectionFormat'))] ?? 'comma'
  return style === usual ? undefined : style
}

function isOfVersion2(parameter: Spot): boolean {
  return parameter.get('type') === 'array' && parameter.get('schema') === undefined
}

/** `isPlain` tells a value that a template writes as the `simple` style does. */
function valueStyleOf(spot: Spot, isPlain: boolean): Parameter['valueStyle'] {
  const delimited = isOfVersion2(spot) ? COLLECTION_FORMATS[String(spot.get('collectionFormat'))] : undefined
  if (delimited === 'space' || delimited === 'tab' || delimited === 'pipe') return { style: delimited }
  const explode = (spot.get('explode') === true && spot.get('in') !== 'cookie') || undefined
  const style = spot.get('in') === 'path' ? spot.get('style') : undefined
  if (style === 'label') return { style, explode }
  if (style === 'matrix') return { style, explode, name: spot.text('name') }
  return isPlain ? undefined : { style: 'simple', explode }
}

/** `input` is the body's. A name that an earlier place has too gets its own place as a suffix. */
function withNames(parameters: readonly Parameter[]): Parameter[] {
  const claims = parameters.map(({ name: spelling, place }) => {
    const plain = camelCase(spelling)
    const isEarlier = (other: Parameter): boolean =>
      PLACES.indexOf(other.place) < PLACES.indexOf(place) && camelCase(other.name) === plain
    const yields = plain === 'input' || parameters.some(isEarlier)
    return { name: yields ? plain + upperFirst(place) : plain, spelling, origin: place, rank: Number(yields) }
  })
  const names = assignNames(claims, ['input'])
  return parameters.map((parameter, at) => ({
    ...parameter,
    argument: { ...parameter.argument, name: names[at] as string },
  }))
}
