import protobuf from 'protobufjs'
import type { Place } from '../../../core/problems.ts'
import { nameAs, setEnumValues, setFields, type UnnamedField } from '../members.ts'
import { ImportedType, type TypeRef } from '../model.ts'
import { type Claim, pascalCase } from '../names.ts'

type Side = 'type' | 'input'

/** Any other is an integer that may not fit GraphQL's `Int`. */
const SCALARS: Readonly<Record<string, string>> = {
  string: 'String',
  bytes: 'String',
  bool: 'Boolean',
  float: 'Float',
  double: 'Float',
  int32: 'Int',
  sint32: 'Int',
  sfixed32: 'Int',
}

/** Each is what its JSON form is. */
const WELL_KNOWN: Readonly<Record<string, string>> = {
  Timestamp: 'DateTime',
  Duration: 'String',
  FieldMask: 'String',
  Any: 'JSON',
  Struct: 'JSON',
  Value: 'JSON',
  ListValue: 'JSON',
  NullValue: 'JSON',
  StringValue: 'String',
  BytesValue: 'String',
  BoolValue: 'Boolean',
  FloatValue: 'Float',
  DoubleValue: 'Float',
  Int32Value: 'Int',
  UInt32Value: 'BigInt',
  Int64Value: 'BigInt',
  UInt64Value: 'BigInt',
}

/** The GraphQL types of messages and enums. */
export class MessageTypes {
  readonly #made = new Map<string, ImportedType>()
  /** A type is filled in after it is made, so that a long chain of messages needs no deep stack. */
  readonly #unfilled: (() => void)[] = []

  constructor(private readonly placeOf: (declared: protobuf.ReflectionObject) => Place) {}

  of(declared: protobuf.Type | protobuf.Enum, side: Side): TypeRef {
    const wellKnown = declared.parent?.fullName === '.google.protobuf' ? WELL_KNOWN[declared.name] : undefined
    if (wellKnown) return wellKnown
    if (declared instanceof protobuf.Enum) return this.#type('enum', declared, (type) => fillEnum(type, declared))
    if (fieldsOf(declared).length === 0) return 'JSON'
    return this.#type(side, declared, (type) =>
      setFields(type, side === 'input' ? this.#inputsOf(declared) : this.#outputsOf(declared)),
    )
  }

  finish(): ImportedType[] {
    for (const fill of this.#unfilled) fill()
    return [...this.#made.values()]
  }

  #type(
    kind: ImportedType['kind'],
    declared: protobuf.ReflectionObject,
    fill: (type: ImportedType) => void,
  ): ImportedType {
    const key = `${kind} ${declared.fullName}`
    const known = this.#made.get(key)
    if (known) return known
    const inFile = declared instanceof protobuf.OneOf ? (declared.parent as protobuf.Type) : declared
    const type = new ImportedType(kind, claimOf(declared, kind), () => this.placeOf(inFile))
    type.description = commentOf(declared)
    this.#made.set(key, type)
    this.#unfilled.push(() => fill(type))
    return type
  }

  /** A message may be absent, a newer server may send an unknown enum value, and a float may be NaN. */
  #outputsOf(message: protobuf.Type): UnnamedField[] {
    return fieldsOf(message).map((field) => {
      const item = this.#itemOf(field, 'type')
      const canFail = field.resolvedType instanceof protobuf.Enum || item === 'Float'
      if (field.map) return described(field, { required: 'JSON' })
      if (field.repeated)
        return described(field, { required: { list: canFail || item === 'JSON' ? item : { required: item } } })
      const mayBeAbsent = !field.required && (field.hasPresence || field.resolvedType !== null)
      return described(field, canFail || mayBeAbsent ? item : { required: item })
    })
  }

  #inputsOf(message: protobuf.Type): UnnamedField[] {
    return fieldsOf(message).flatMap((field) => {
      const choice = field.partOf
      if (!choice || choice.fieldsArray.length === 1) return this.#inputOf(field)
      if (field !== choice.fieldsArray[0]) return []
      const type = this.#type('input', choice, (oneOf) => {
        oneOf.directives.push({ name: 'oneOf' })
        setFields(
          oneOf,
          choice.fieldsArray.map((member) => this.#inputOf(member)),
        )
      })
      return { spelling: choice.name, wire: undefined, type, directives: [{ name: 'wire', args: { inline: true } }] }
    })
  }

  #inputOf(field: protobuf.Field): UnnamedField {
    const item = this.#itemOf(field, 'input')
    const type = field.repeated && !field.map ? { list: { required: item } } : item
    const input = described(field, field.required ? { required: type } : type)
    const fallback = field.options?.default
    if (fallback !== undefined) input.description = `${input.description ?? ''}\n\nDefault: ${fallback}`
    return input
  }

  #itemOf({ map, resolvedType, type }: protobuf.Field, side: Side): TypeRef {
    if (map) return 'JSON'
    return resolvedType ? this.of(resolvedType, side) : (SCALARS[type] ?? 'BigInt')
  }
}

/** Without the extensions that other files add. */
export function fieldsOf(message: protobuf.Type): protobuf.Field[] {
  return message.fieldsArray.filter(({ declaringField }) => !declaringField)
}

export function commentOf({ comment }: protobuf.ReflectionObject): string | undefined {
  return comment ?? undefined
}

export function isDeprecated(declared: protobuf.ReflectionObject | null): boolean {
  return declared?.options?.deprecated === true
}

function described(field: protobuf.Field, type: TypeRef): UnnamedField {
  return {
    spelling: field.protoName ?? field.name,
    wire: field.jsonName ?? field.name,
    type,
    description: commentOf(field),
    isDeprecated: isDeprecated(field),
  }
}

function fillEnum(type: ImportedType, { values, comments, valuesOptions }: protobuf.Enum): void {
  setEnumValues(
    type,
    Object.keys(values).map((value) => ({
      value,
      description: comments[value] ?? undefined,
      isDeprecated: valuesOptions?.[value]?.deprecated === true,
    })),
  )
}

/** `shop.Order.Item` is `OrderItem`. It yields to what is less deeply nested, and Google's types yield to all others. */
function claimOf(declared: protobuf.ReflectionObject, kind: ImportedType['kind']): Claim {
  const path = [declared.name]
  for (let outer = declared.parent; outer instanceof protobuf.Type; outer = outer.parent) path.unshift(outer.name)
  const spelling = declared.fullName.slice(1)
  const plain = path.map(pascalCase).join('')
  const name = nameAs(kind, plain)
  const rank = 2 * path.length + Number(name !== plain) + (spelling.startsWith('google.') ? 0.5 : 0)
  const inPackage = spelling.slice(0, -path.join('.').length)
  return { name, spelling, origin: kind, rank, suffix: path.length > 1 ? path.join('_') : inPackage || declared.name }
}
