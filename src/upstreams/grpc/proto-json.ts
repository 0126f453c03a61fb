import protobuf from 'protobufjs'
import { ExactInteger } from '../../core/json.ts'
import { type Fields, isFields, isMissing, mapFields } from '../../core/values.ts'

// What Weft adds to protobufjs's canonical JSON: leniency on the way in, and default values on the way out.

const OWN_JSON_FORM = /^\.google\.protobuf\.(Any|Duration|Timestamp|FieldMask|Struct|(List|\w*)Value)$/
const WRAPPER = /^\.google\.protobuf\.(String|Bool)Value$/
const LONG = /^[us]?(int|fixed)64$/

/** Whether a type is one of the well-known ones that JSON does not write as an object of its fields. */
export function hasOwnJsonForm(type: protobuf.Type): boolean {
  return OWN_JSON_FORM.test(type.fullName)
}

/** Lets a value from another backend fit: a REST id of `7` suits a string field, and one value suits a repeated one. */
export function fitToMessage(type: protobuf.Type, value: unknown): unknown {
  const wrapped = WRAPPER.test(type.fullName) ? type.fields.value : undefined
  if (wrapped) return fitToField(wrapped, value)
  if (hasOwnJsonForm(type) || !isFields(value)) return withLongsAsText(value)
  const fitted = Object.entries(value).map(([name, item]) => {
    const field = type.fieldsArray.find(({ jsonName, protoName }) => jsonName === name || protoName === name)
    if (!field || isMissing(item)) return [name, item ?? null]
    if (field.map) return [name, isFields(item) ? mapFields(item, (entry) => fitToField(field, entry)) : item]
    return [name, field.repeated ? [item].flat().map((entry) => fitToField(field, entry)) : fitToField(field, item)]
  })
  return Object.fromEntries(fitted)
}

function fitToField({ resolvedType, type }: protobuf.Field, value: unknown): unknown {
  if (resolvedType instanceof protobuf.Type) return fitToMessage(resolvedType, value)
  if (type === 'string' && (typeof value === 'number' || typeof value === 'boolean')) return String(value)
  if (type === 'bool' && (value === 'true' || value === 'false')) return value === 'true'
  return withLongsAsText(value)
}

function withLongsAsText(value: unknown): unknown {
  if (value instanceof ExactInteger || typeof value === 'bigint') return String(value)
  if (value instanceof Date) return value.toISOString()
  if (Array.isArray(value)) return value.map(withLongsAsText)
  return isFields(value) ? mapFields(value, withLongsAsText) : value
}

/** Fills in the values that proto3 leaves off the wire. A field that can be absent, such as a message, stays absent. */
export function writeDefaults(type: protobuf.Type, json: unknown): unknown {
  if (hasOwnJsonForm(type)) return json
  const message = json as Fields
  for (const field of type.fieldsArray) {
    const name = field.jsonName ?? field.name
    const { resolvedType } = field
    if (!Object.hasOwn(message, name)) {
      const fallback = defaultOf(field)
      if (fallback !== undefined) message[name] = fallback
    } else if (field.type === 'float' || resolvedType?.fullName === '.google.protobuf.FloatValue') {
      message[name] = shortestFloats(message[name])
    } else if (resolvedType instanceof protobuf.Type) {
      const value = message[name]
      const children = field.map || field.repeated ? Object.values(value as Fields) : [value]
      for (const child of children) writeDefaults(resolvedType, child)
    }
  }
  return message
}

/** A 32-bit 19.99 reads 19.989999771118164 as a double. This gives the fewest digits that mean the same float. */
function shortestFloats(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(shortestFloats)
  if (isFields(value)) return mapFields(value, shortestFloats)
  if (typeof value !== 'number') return value
  const candidates = [6, 7, 8, 9].map((digits) => Number(value.toPrecision(digits)))
  return candidates.find((candidate) => Math.fround(candidate) === value) ?? value
}

function defaultOf(field: protobuf.Field): unknown {
  const { resolvedType, type } = field
  if (field.map) return {}
  if (field.repeated) return []
  if (resolvedType instanceof protobuf.Type) return undefined
  if (field.hasPresence) return field.options?.default
  if (resolvedType instanceof protobuf.Enum) return resolvedType.valuesById[0]
  if (type === 'string' || type === 'bytes') return ''
  if (type === 'bool') return false
  return LONG.test(type) ? '0' : 0
}
