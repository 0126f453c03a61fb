import protobuf from 'protobufjs'
import { isFields } from '../../../core/values.ts'
import { hasOwnJsonForm } from '../../../upstreams/grpc/proto-json.ts'
import { fieldNamed, messageTypeOf } from './fields.ts'

const LENGTH_DELIMITED = 2
const PATHS_FIELD = 1

/** The field for a request's `FieldMask`, if it has exactly one. */
export function maskFieldOf(type: protobuf.Type): protobuf.Field | undefined {
  const masks = type.fieldsArray.filter((field) => messageTypeOf(field)?.fullName === '.google.protobuf.FieldMask')
  const [mask] = masks
  return masks.length === 1 && !mask?.repeated && !mask?.map ? mask : undefined
}

/** The paths in a mask's JSON, as the proto file spells them. */
export function pathsInText(mask: string): string[] {
  return mask === '' ? [] : mask.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`).split(',')
}

/** The paths of all that a message's JSON sets. `type` is `undefined` within a `Struct`, which has any keys. */
function pathsSetBy(type: protobuf.Type | undefined, json: unknown): string[] {
  return Object.entries(isFields(json) ? json : {}).flatMap(([key, value]) => {
    const field = type && fieldNamed(type, key)
    const name = field?.protoName ?? key
    const inner = field ? pathsWithin(field, value) : pathsSetBy(undefined, value)
    return inner.length === 0 ? name : inner.map((path) => `${name}.${path}`)
  })
}

/** A list, a map and a value such as a timestamp are replaced whole. */
export function pathsWithin(field: protobuf.Field, json: unknown): string[] {
  const type = messageTypeOf(field)
  if (!type || field.map || field.repeated) return []
  if (!hasOwnJsonForm(type)) return pathsSetBy(type, json)
  return type.name === 'Struct' || type.name === 'Value' ? pathsSetBy(undefined, json) : []
}

/** Adds a mask to an encoded request. A mask's JSON cannot say it all: that has no spelling for a field such as `line_1`. */
export function withMask(request: Buffer, field: protobuf.Field, paths: readonly string[]): Buffer {
  const tag = (id: number): number => id * 8 + LENGTH_DELIMITED
  const writer = protobuf.Writer.create().uint32(tag(field.id)).fork()
  for (const path of paths) writer.uint32(tag(PATHS_FIELD)).string(path)
  return Buffer.concat([request, writer.ldelim().finish()])
}
