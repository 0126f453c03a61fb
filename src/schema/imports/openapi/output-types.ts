import { setFields, type UnnamedField } from '../members.ts'
import { ImportedType, isList, namedIn, type TypeRef } from '../model.ts'
import { lowerFirst } from '../names.ts'
import { type Choice, commonScalar, type Definition } from './definitions.ts'
import { discriminatorOf } from './discriminator.ts'
import { descriptionOf, exampleDirective, exampleOf } from './notes.ts'
import type { Schema } from './schema.ts'
import type { ObjectShape } from './shape.ts'
import type { TypeTable } from './type-table.ts'

const KIND_OF_SCALAR: Readonly<Record<string, string>> = { String: 'string', DateTime: 'string', Boolean: 'boolean' }

/** The types of what a backend sends. All are nullable, since a document only says what ought to come. */
export class OutputTypes {
  /** The lists and choices that are being worked out. One that holds itself can only be JSON. */
  readonly #open = new Set<Definition>()

  constructor(private readonly table: TypeTable) {}

  of(schema: Schema): TypeRef {
    return this.#of(this.table.definitions.of(schema))
  }

  #of(definition: Definition): TypeRef {
    const { shape } = definition
    if (shape.kind === 'any' || this.#open.has(definition)) return 'JSON'
    if (shape.kind === 'scalar') return shape.name
    // Members of a union often have one fixed value each under one name, and a query cannot merge fields of different types.
    if (shape.kind === 'enum') return shape.values.length === 1 ? shape.name : this.table.enumOf(definition)
    if (shape.kind === 'object') return this.#objectOf(definition, shape)

    this.#open.add(definition)
    try {
      if (shape.kind === 'list') return { list: this.of(shape.items) }
      return this.#listOfUnion(definition, shape) ?? this.#unionOf(definition, shape)
    } finally {
      this.#open.delete(definition)
    }
  }

  #objectOf(definition: Definition, { properties, isOpen }: ObjectShape): TypeRef {
    const isSent = (schema: Schema): boolean => schema.get('writeOnly') !== true
    if (![...properties.values()].some(isSent)) return 'JSON'
    return this.table.typeOf(definition, 'type', (type) => {
      const fields = [...properties]
        .filter(([, schema]) => isSent(schema))
        .map(([name, schema]) => this.#fieldOf(name, schema, type))
      const others = { name: 'from', args: { path: '$', except: [...properties.keys()] } }
      if (isOpen) fields.push({ spelling: 'additionalProperties', wire: undefined, type: 'JSON', directives: [others] })
      setFields(type, fields)
      type.directives.push(...exampleDirective(exampleOf(definition.schema)))
    })
  }

  #fieldOf(name: string, schema: Schema, parent: ImportedType): UnnamedField {
    const type = this.of(schema)
    const broken = type === 'JSON' || isList(type) ? this.table.brokenIn(schema) : undefined
    if (broken) parent.remarks.push({ ...broken, message: `"${name}" is typed as JSON: ${broken.message}` })
    const hasOwnExample = !(type instanceof ImportedType && type.kind === 'type')
    return {
      spelling: name,
      wire: name,
      type,
      description: descriptionOf(schema, type instanceof ImportedType),
      isDeprecated: schema.get('deprecated') === true,
      directives: hasOwnExample ? exampleDirective(exampleOf(schema)) : [],
    }
  }

  /** An empty list would fit each of several lists, so a choice of lists is one list with a choice of items. */
  #listOfUnion(definition: Definition, { members }: Choice): TypeRef | undefined {
    if (members.length < 2 || members.some(({ definition }) => definition.shape.kind !== 'list')) return undefined
    const items = this.table.definitions.itemsOf(members)
    const type = items.kind === 'choice' ? this.#unionOf(definition, items) : 'JSON'
    return type === 'JSON' ? undefined : { list: type }
  }

  /** A member that is no object is put in one. A choice of scalars alone, or with several lists, is JSON. */
  #unionOf(definition: Definition, choice: Choice): TypeRef {
    const objects = choice.members.filter(({ definition }) => definition.shape.kind === 'object')
    const shapes = choice.members.map(({ definition }) => definition.shape)
    const lists = choice.members.filter(({ definition }) => definition.shape.kind === 'list')
    const types = [...objects, ...lists].map(({ definition }) => this.#of(definition))
    const [only] = types
    if (only && choice.members.length === 1) return only
    if (lists.length > 1 || types.every((type) => typeof namedIn(type) === 'string') || types.includes('JSON'))
      return 'JSON'

    const kinds = new Map<string, TypeRef>(types.filter(isList).map((list) => ['list', list]))
    const scalars = shapes.flatMap((shape) => ('name' in shape ? shape.name : []))
    if (scalars.includes('JSON')) return 'JSON'
    for (const kind of ['string', 'number', 'boolean']) {
      const common = commonScalar(scalars.filter((name) => (KIND_OF_SCALAR[name] ?? 'number') === kind))
      if (common) kinds.set(kind, common)
    }

    return this.table.typeOf(definition, 'union', (union) => {
      const wrappers = new Map([...kinds].map(([kind, type]) => [kind, this.#wrapperOf(type)]))
      const members = objects.map((member, at) => ({ ...member, type: types[at] as ImportedType }))
      union.members = [...members.map(({ type }) => type), ...wrappers.values()]
      const args = {
        ...discriminatorOf(members, choice, this.table),
        kinds: wrappers.size > 0 ? wrappers : undefined,
      }
      union.directives.push({ name: 'discriminator', args })
    })
  }

  #wrapperOf(type: TypeRef): ImportedType {
    const named = namedIn(type)
    const label = labelOfType(type)
    const name = isList(type) ? label : `${label}Value`
    const origin = typeof named === 'string' ? named : named.claim.origin
    return this.table.extra(named, 'type', { name, spelling: name, origin, suffix: 'wrapper' }, (wrapper) => {
      wrapper.fields = [{ name: wrappedName(type), type, directives: [{ name: 'from', args: { path: '$' } }] }]
    })
  }
}

export function labelOfType(type: TypeRef): string {
  if (isList(type)) return `${labelOfType(type.list)}List`
  const named = namedIn(type)
  return typeof named === 'string' ? named : named.claim.name
}

/** Each wrapper's field has another name, since a query cannot merge fields of different types. */
export function wrappedName(type: TypeRef): string {
  return lowerFirst(labelOfType(type)).replace(/^\d/, '_$&')
}
