import protobuf from 'protobufjs'
import type { Fields } from '../../core/values.ts'
import type { FieldDescriptor, MessageDescriptor } from './descriptor-format.ts'

// Rewrites descriptors so that protobufjs makes of them what it makes of the proto file. This also mends those of
// grpc-js, which writes its own: it calls every file proto3, and spells maps and `optional` in a way of its own.

const { camelCase, jsonName, lcFirst, ucFirst } = protobuf.util

const REPEATED = 3
const GROUP = 10
const MESSAGE = 11
const EXPLICIT_PRESENCE = { fieldPresence: 1 }
const DELIMITED_ENCODING = { messageEncoding: 2 }

export interface RepairedField extends FieldDescriptor {
  /** As the file spells it. `name` is in camel case. */
  protoName: string
}

export interface RepairedMessage extends MessageDescriptor {
  field: RepairedField[]
  extension: RepairedField[]
  nestedType: RepairedMessage[]
}

/** Every list keeps its order, since comments are found by position. */
export function repairMessage(message: MessageDescriptor, edition: string): RepairedMessage {
  const { field = [], nestedType = [], oneofDecl = [], extension = [] } = message
  // grpc-js lists extensions among the fields, those of this message under their full names.
  const ownFields = field.filter(({ name, extendee }) => !name.startsWith('.') && !extendee)
  const fields = ownFields.map((own) => repairField(own, edition))
  const nested = nestedType.map((inner) => repairMessage(inner, edition))
  for (const entry of nested) if (entry.options?.mapEntry) renameMapEntry(entry, fields)

  const oneofs = oneofDecl.map((oneof, index) => {
    const [only, other] = fields.filter(({ oneofIndex }) => oneofIndex === index)
    const isOptional = only && !other && (only.proto3Optional || oneof.name === `_${only.protoName}`)
    if (isOptional) only.proto3Optional = true
    return { ...oneof, name: isOptional ? `_${only.name}` : camelCase(oneof.name) }
  })
  const extensions = repairExtensions([...extension, ...field.filter(({ extendee }) => extendee)], edition)
  return { ...message, field: fields, nestedType: nested, oneofDecl: oneofs, extension: extensions }
}

/** Leaves out those that declare options. No rpc needs them, and servers often cannot describe their types. */
export function repairExtensions(extensions: readonly FieldDescriptor[], edition: string): RepairedField[] {
  return extensions
    .filter(({ extendee = '' }) => !/^\.?google\.protobuf\.\w+$/.test(extendee))
    .map((extension) => repairField(extension, edition))
}

function repairField(field: FieldDescriptor, edition: string): RepairedField {
  const repaired = { ...field, name: camelCase(field.name), protoName: field.name }
  if (field.type === GROUP) {
    // The parser names a group's field after its type, where protoc has it all in lower case.
    const name = lcFirst(field.typeName?.split('.').at(-1) ?? '')
    const names = edition === 'proto2' ? { name, protoName: name, jsonName: jsonName(name) } : {}
    return { ...withFeatures(repaired, DELIMITED_ENCODING), ...names, type: MESSAGE }
  }
  const isProto2AfterAll = edition === 'proto3' && field.defaultValue !== undefined
  return isProto2AfterAll ? withFeatures(repaired, EXPLICIT_PRESENCE) : repaired
}

function withFeatures(field: RepairedField, features: Fields): RepairedField {
  const { options } = field
  return { ...field, options: { ...options, features: { ...(options?.features as Fields), ...features } } }
}

/**
 * protobufjs takes for a map every list whose type ends in an entry's name, and grpc-js names the entry of `item`
 * just `Item`, as a real message may be named too.
 */
function renameMapEntry(entry: MessageDescriptor, fields: readonly RepairedField[]): void {
  const owner = fields.find(({ label, protoName, typeName = '' }) => {
    const names = [ucFirst(protoName), `${ucFirst(jsonName(protoName))}Entry`]
    return label === REPEATED && typeName.split('.').at(-1) === entry.name && names.includes(entry.name)
  })
  if (!owner) return
  entry.name = `__entry${owner.number}`
  owner.typeName = entry.name
}
