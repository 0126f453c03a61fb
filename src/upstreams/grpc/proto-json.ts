import protobuf from 'protobufjs'
import { ExactNumber } from '../../core/json.ts'
import { type Fields, isFields, isMissing, mapFields } from '../../core/values.ts'
import { ANY, extensionKey, hasOwnJsonForm, typeOfUrl, wrappedField } from './type-names.ts'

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
    const field = type.fieldsArray.find((one) => goesBy(one, name))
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

/** It has every key that protobufjs takes for a field, or a value could get past the checks here. */
function goesBy({ name, jsonName, protoName, declaringField }: protobuf.Field, key: string): boolean {
  return declaringField ? key === extensionKey(declaringField) : key === jsonName || key === protoName || key === name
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

function fitToField(field: protobuf.Field, value: unknown): unknown {
  const { resolvedType, type } = field
  if (resolvedType instanceof protobuf.Type) return fitToMessage(resolvedType, value)
  if (type === 'string' && (typeof value === 'number' || typeof value === 'boolean')) return String(value)
  if (type === 'bool' && (value === 'true' || value === 'false')) return value === 'true'
  if ((type === 'float' || type === 'double') && typeof value === 'number') return fitToFloat(type, value)
  if (type === 'bytes' && typeof value === 'string') return checkPadding(field, value)
  if (field.long && typeof value === 'string') return inPlainDigits(field, value)
  return asJson(value)
}

/** protobufjs makes room for all of the text and stops at its padding, so it would send whatever that memory last held. */
function checkPadding({ fullName }: protobuf.Field, base64: string): string {
  if (/=[^=]/.test(base64)) throw new Error(`${fullName}: base64 must not go on after its padding`)
  return base64
}

const DECIMAL = /^([+-]?\d{1,40})(?:\.(\d{0,40}))?(?:e([+-]?\d{1,2}))?$/i

/** protobufjs reads an integer with a point or an exponent as a double, which has too few digits. */
function inPlainDigits({ fullName }: protobuf.Field, text: string): string {
  const [, whole, fraction = '', exponent = '0'] = (/[.e]/i.test(text) && DECIMAL.exec(text)) || []
  if (whole === undefined) return text
  const digits = BigInt(whole + fraction)
  const shift = Number(exponent) - fraction.length
  const scale = 10n ** BigInt(Math.abs(shift))
  if (shift >= 0) return String(digits * scale)
  if (digits % scale !== 0n) throw new Error(`${fullName}: not an integer: "${text}"`)
  return String(digits / scale)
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
