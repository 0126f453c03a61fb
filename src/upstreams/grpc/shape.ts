import protobuf from 'protobufjs'
import { hasOwnJsonForm } from './type-names.ts'

/** What a message looks like in JSON, so that a binding can be checked against it at load. */
export interface Shape {
  name: string
  /** The shape under each key, or of its items if it is a list. `undefined` where any key may come, as in a map. */
  fields(): ReadonlyMap<string, Shape> | undefined
}

const ANYTHING: Shape = { name: 'any value', fields: () => undefined }

/** A request may spell a field as the proto file does. A response always has its JSON name. */
export function shapeOf(type: protobuf.Type, side: 'request' | 'response'): Shape {
  if (hasOwnJsonForm(type)) return ANYTHING
  const entriesOf = (field: protobuf.Field): [string, Shape][] => {
    const { resolvedType } = field
    const shape = resolvedType instanceof protobuf.Type && !field.map ? shapeOf(resolvedType, side) : ANYTHING
    const names = side === 'request' ? [field.jsonName, field.protoName] : [field.jsonName]
    return names.map((name) => [name ?? field.name, shape])
  }
  return { name: type.fullName.slice(1), fields: () => new Map(type.fieldsArray.flatMap(entriesOf)) }
}
