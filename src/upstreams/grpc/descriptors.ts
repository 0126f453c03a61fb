import protobuf from 'protobufjs'
import 'protobufjs/ext/descriptor.js'
import type { IDescriptorContext } from 'protobufjs/ext/descriptor.js'
import { addBuiltIn, isBuiltIn, WELL_KNOWN_FILES } from './built-in.ts'
import { linkRpcs } from './definitions.ts'
import { Comments, IN_FILE, IN_MESSAGE, MEMBERS } from './descriptor-comments.ts'
import {
  decodeFileSet,
  type EnumDescriptor,
  editionOf,
  type FileDescriptor,
  featuresOf,
  httpRuleOf,
  type ServiceDescriptor,
} from './descriptor-format.ts'
import { type RepairedField, type RepairedMessage, repairExtensions, repairMessage } from './descriptor-repairs.ts'
import type { Rpc } from './rpc.ts'

/** The rpcs in a `FileDescriptorSet` in base64, as its proto files would give them. It throws where it cannot. */
export function rpcsOfDescriptors(text: string): Map<string, Rpc> {
  const rpcs = linkRpcs(rootOf(decodeFileSet(text)))
  if (rpcs.size === 0) throw new Error('it has no rpc')
  return rpcs
}

/** An import that is neither there nor built in does no harm, unless one of its types is used. */
function rootOf(files: readonly FileDescriptor[]): protobuf.Root {
  const root = new protobuf.Root()
  addBuiltIn(root, WELL_KNOWN_FILES)
  for (const file of files) addFile(root, file)
  const sent = new Set(files.map(({ name }) => name))
  const omitted = files.flatMap(({ dependency = [] }) => dependency).filter((name) => !sent.has(name))
  addBuiltIn(root, omitted.filter(isBuiltIn))
  // An extension of a message that the server did not describe.
  for (const extension of [...root.deferred]) extension.parent?.remove(extension)
  return root
}

/** Servers may send one definition in several files. The first counts. */
function addFile(root: protobuf.Root, file: FileDescriptor): void {
  const edition = editionOf(file)
  const context: IDescriptorContext = { edition, features: featuresOf(file), keepCase: true }
  const comments = Comments.of(file)

  const messages = (file.messageType ?? []).map((message, index) => {
    const repaired = repairMessage(message, edition)
    return completeMessage(
      protobuf.Type.fromDescriptor(repaired, context),
      repaired,
      comments.at(IN_FILE.message, index),
    )
  })
  const enums = (file.enumType ?? []).map((enumeration, index) =>
    completeEnum(protobuf.Enum.fromDescriptor(enumeration, context), enumeration, comments.at(IN_FILE.enum, index)),
  )
  const services = (file.service ?? []).map((service, index) =>
    completeService(protobuf.Service.fromDescriptor(service, context), service, comments.at(IN_FILE.service, index)),
  )
  const extensions = repairExtensions(file.extension ?? [], edition).map((extension) =>
    completeField(protobuf.Field.fromDescriptor(extension, context), extension),
  )

  const namespace = file.package ? root.define(file.package) : root
  for (const member of [...messages, ...enums, ...services, ...extensions]) {
    if (!namespace.get(member.name)) namespace.add(member)
  }
}

// These add what `fromDescriptor` leaves out.

function completeMessage(type: protobuf.Type, message: RepairedMessage, comments: Comments): protobuf.Type {
  type.comment = comments.above
  for (const [index, descriptor] of message.field.entries()) {
    const field = completeField(type.fields[descriptor.name] as protobuf.Field, descriptor)
    field.comment = comments.at(IN_MESSAGE.field, index).aboveOrBeside
  }
  for (const extension of message.extension) completeField(type.get(extension.name) as protobuf.Field, extension)
  for (const [index, oneof] of type.oneofsArray.entries()) oneof.comment = comments.at(IN_MESSAGE.oneof, index).above
  for (const [index, nested] of message.nestedType.entries()) {
    if (nested.options?.mapEntry) continue
    completeMessage(type.get(nested.name) as protobuf.Type, nested, comments.at(IN_MESSAGE.message, index))
  }
  for (const [index, nested] of (message.enumType ?? []).entries()) {
    completeEnum(type.get(nested.name) as protobuf.Enum, nested, comments.at(IN_MESSAGE.enum, index))
  }
  return type
}

function completeField(field: protobuf.Field, { protoName, defaultValue }: RepairedField): protobuf.Field {
  if (defaultValue !== undefined && field.type === 'string') field.setOption('default', defaultValue)
  if (defaultValue !== undefined && field.type === 'bytes') {
    field.setOption('default', protobuf.tokenize.unescape(defaultValue))
  }
  return Object.assign(field, { protoName })
}

function completeEnum(enumeration: protobuf.Enum, { value = [] }: EnumDescriptor, comments: Comments): protobuf.Enum {
  enumeration.comment = comments.above
  for (const [index, { name }] of value.entries()) {
    enumeration.comments[name] = comments.at(MEMBERS, index).aboveOrBeside
  }
  return enumeration
}

function completeService(
  service: protobuf.Service,
  descriptor: ServiceDescriptor,
  comments: Comments,
): protobuf.Service {
  service.comment = comments.above
  for (const [index, { name, options }] of (descriptor.method ?? []).entries()) {
    const method = service.methods[name] as protobuf.Method
    const own = comments.at(MEMBERS, index)
    // An rpc without a block has no options, not even empty ones.
    method.comment = options ? own.above : own.aboveOrBeside
    const rule = httpRuleOf(options)
    if (rule) method.parsedOptions = [{ '(google.api.http)': rule }]
  }
  return service
}
