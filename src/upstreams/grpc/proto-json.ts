import protobuf from 'protobufjs'
import { ExactNumber } from '../../core/json.ts'
import { type Fields, isFields, isMissing, mapFields } from '../../core/values.ts'
import { ANY, hasOwnJsonForm, typeOfUrl, wrappedField } from './type-names.ts'

// What Weft does to a request before protobufjs reads it as canonical JSON.

export { hasOwnJsonForm }

/**
 * Lets a value from another backend fit: a REST id of `7` suits a string field, and one value suits a repeated one.
 * It throws for the mistakes that protobufjs would let pass.
 */
export function fitToMessage(type: protobuf.Type, value: unknown): unknown {
  const wrapped = wrappedField(type)
  if (wrapped) return fitToField(wrapped, value)
  if (type.fullName === ANY && isFields(value)) return fitToAny(type.root, value)
  if (hasOwnJsonForm(type) || !isFields(value)) return asJson(value)

  const given = new Set<protobuf.Field>()
  const fitted = Object.entries(value).flatMap(([name, item]) => {
    const field = type.fieldsArray.find(({ jsonName, protoName }) => jsonName === name || protoName === name)
    if (item === undefined || (item === null && (field?.map || field?.repeated))) return []
    if (!field || item === null) return [[name, asJson(item)]]
    given.add(field)
    if (field.map) return [[name, isFields(item) ? mapFields(item, (entry) => fitToField(field, entry)) : item]]
    return [[name, field.repeated ? [item].flat().map((entry) => fitToField(field, entry)) : fitToField(field, item)]]
  })
  const lacking = type.fieldsArray.find((field) => field.required && !given.has(field))
  if (lacking) throw new Error(`${type.fullName}: missing required field: "${lacking.jsonName}"`)
  return Object.fromEntries(fitted)
}

function fitToAny(root: protobuf.Root, any: Fields): unknown {
  const { '@type': url, ...content } = any
  if (isMissing(url) && Object.keys(content).length === 0) return {}
  if (typeof url !== 'string') throw new Error(`${ANY}: "@type" must name the type of the message`)
  const type = typeOfUrl(root, url)
  if (!type) throw new Error(`${ANY}: unknown type: ${JSON.stringify(url)}`)
  if (!hasOwnJsonForm(type)) return { '@type': url, ...(fitToMessage(type, content) as Fields) }
  if (Object.keys(content).join() !== 'value') throw new Error(`${ANY}: ${type.name} goes under "value", and alone`)
  return { '@type': url, value: fitToMessage(type, content.value) }
}

function fitToField({ resolvedType, type }: protobuf.Field, value: unknown): unknown {
  if (resolvedType instanceof protobuf.Type) return fitToMessage(resolvedType, value)
  if (type === 'string' && (typeof value === 'number' || typeof value === 'boolean')) return String(value)
  if (type === 'bool' && (value === 'true' || value === 'false')) return value === 'true'
  if ((type === 'float' || type === 'double') && typeof value === 'number') return fitToFloat(type, value)
  return asJson(value)
}

function fitToFloat(type: 'float' | 'double', value: number): number | string {
  if (!Number.isFinite(value)) return String(value)
  // The largest float is written 3.4028235e38, which as a double is a little too large.
  return type === 'float' && Number.isFinite(Math.fround(value)) ? Math.fround(value) : value
}

/** Long integers and dates as text, and no property without a value. */
function asJson(value: unknown): unknown {
  if (value instanceof ExactNumber || typeof value === 'bigint') return String(value)
  if (value instanceof Date) return value.toISOString()
  if (Array.isArray(value)) return value.map((item) => asJson(item ?? null))
  if (!isFields(value)) return value
  const present = Object.entries(value).filter(([, item]) => item !== undefined)
  return Object.fromEntries(present.map(([name, item]) => [name, asJson(item)]))
}
