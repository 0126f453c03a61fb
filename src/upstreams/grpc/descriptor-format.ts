import protobuf from 'protobufjs'
import { type Fields, isFields, property } from '../../core/values.ts'
import { addBuiltIn } from './built-in.ts'

// The parts of google/protobuf/descriptor.proto that Weft reads. Any list is absent when it is empty.

export interface FileDescriptor {
  name?: string
  package?: string
  dependency?: string[]
  syntax?: string
  edition?: number
  options?: Fields
  messageType?: MessageDescriptor[]
  enumType?: EnumDescriptor[]
  service?: ServiceDescriptor[]
  extension?: FieldDescriptor[]
  sourceCodeInfo?: { location?: { path?: number[]; leadingComments?: string; trailingComments?: string }[] }
}

export interface MessageDescriptor {
  name: string
  field?: FieldDescriptor[]
  extension?: FieldDescriptor[]
  nestedType?: MessageDescriptor[]
  enumType?: EnumDescriptor[]
  oneofDecl?: { name: string }[]
  options?: { mapEntry?: boolean }
}

export interface FieldDescriptor {
  name: string
  number: number
  label?: number
  type?: number
  typeName?: string
  extendee?: string
  jsonName?: string
  defaultValue?: string
  oneofIndex?: number
  proto3Optional?: boolean
  options?: Fields
}

export interface EnumDescriptor {
  name: string
  value?: { name: string }[]
}

export interface ServiceDescriptor {
  name: string
  method?: { name: string; inputType: string; outputType: string; options?: Fields }[]
}

/** With `google.api.http` declared, a method's options keep its rule when they are decoded. */
const format = new protobuf.Root()
addBuiltIn(format, ['google/api/annotations.proto'])
format.resolveAll()

const FILE = format.lookupType('google.protobuf.FileDescriptorProto')
const FILE_SET = format.lookupType('google.protobuf.FileDescriptorSet')
/** Field 1 with a length, which is each file of a set. */
const FILE_TAG = 10

export function decodeFile(bytes: Uint8Array): FileDescriptor {
  return FILE.toObject(FILE.decode(bytes))
}

/** Joins encoded files into a `FileDescriptorSet`, in base64. No byte of them changes. */
export function encodeFileSet(files: readonly Uint8Array[]): string {
  const writer = protobuf.Writer.create()
  for (const file of files) writer.uint32(FILE_TAG).bytes(file)
  return Buffer.from(writer.finish()).toString('base64')
}

export function decodeFileSet(text: string): FileDescriptor[] {
  return FILE_SET.toObject(FILE_SET.decode(Buffer.from(text, 'base64'))).file ?? []
}

/** `proto2`, `proto3` or a year. */
export function editionOf({ syntax, edition = 0 }: FileDescriptor): string {
  if (syntax !== 'editions') return syntax || 'proto2'
  const name = format.lookupEnum('google.protobuf.Edition').valuesById[edition] ?? `number ${edition}`
  return name.replace('EDITION_', '')
}

export function featuresOf({ options }: FileDescriptor): Fields | undefined {
  return asWritten(format.lookupType('google.protobuf.FeatureSet'), options?.features)
}

export function httpRuleOf(methodOptions: Fields | undefined): Fields | undefined {
  return asWritten(format.lookupType('google.api.HttpRule'), property(methodOptions, '.google.api.http'))
}

/** The value of an option as the parser gives it: with names in snake case, and enums by name. */
function asWritten(type: protobuf.Type, message: unknown): Fields | undefined {
  if (!isFields(message)) return undefined
  const entries = type.fieldsArray
    .filter(({ name }) => Object.hasOwn(message, name))
    .map(({ name, protoName, repeated, resolvedType }) => {
      const write = (value: unknown): unknown => {
        if (resolvedType instanceof protobuf.Type) return asWritten(resolvedType, value)
        return resolvedType ? resolvedType.valuesById[value as number] : value
      }
      return [protoName, repeated ? (message[name] as unknown[]).map(write) : write(message[name])]
    })
  return Object.fromEntries(entries)
}
