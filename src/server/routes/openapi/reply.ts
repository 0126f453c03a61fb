import {
  type GraphQLAbstractType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  getNullableType,
  isAbstractType,
  isLeafType,
  isListType,
  isNonNullType,
  TypeNameMetaFieldDef,
} from 'graphql'
import type { PreparedOperation } from '../../../resolvers/operations/prepared-operation.ts'
import { type Components, objectOf, orNull, type Property, type Schema, withNotes } from './components.ts'
import { ALWAYS } from './conditions.ts'
import { failureProperties } from './failures.ts'
import { leafSchema } from './leaves.ts'
import { type SelectedField, SelectedFields, type Selection } from './selected-fields.ts'

/** The body of an operation route's 200. `name` is the operation's, and leads the names of its parts. */
export function replySchema(prepared: PreparedOperation, name: string, components: Components): Schema {
  return components.refer(Symbol(name), `${name}Reply`, () => new ReplyShape(prepared, name, components).ofRoot())
}

class ReplyShape {
  readonly #schema: GraphQLSchema
  readonly #fields: SelectedFields
  readonly #setNumbers = new Map<unknown, number>()

  constructor(
    private readonly prepared: PreparedOperation,
    private readonly name: string,
    private readonly components: Components,
  ) {
    this.#schema = prepared.schema
    this.#fields = new SelectedFields(prepared.schema, prepared.document)
  }

  ofRoot(): Schema {
    const { operation, selectionSet } = this.prepared.definition
    const type = this.#schema.getRootType(operation) as GraphQLObjectType
    const fields = this.#fields.of(type, [{ selectionSet, condition: ALWAYS }])
    return objectOf([...this.#propertiesOf(fields, [type.name]), ...failureProperties(this.components)])
  }

  #propertiesOf(fields: readonly SelectedField[], typeNames: readonly string[]): Property[] {
    return fields.map((selected) => {
      const { key, field, isCertain } = selected
      const schema =
        field === TypeNameMetaFieldDef
          ? { type: 'string', enum: typeNames }
          : withNotes(this.#ofValue(field.type, selected), field)
      return { name: key, schema, isRequired: isCertain }
    })
  }

  #ofValue(wrapped: GraphQLOutputType, selected: SelectedField): Schema {
    const schema = this.#ofPresentValue(wrapped, selected)
    return isNonNullType(wrapped) ? schema : orNull(schema)
  }

  #ofPresentValue(wrapped: GraphQLOutputType, selected: SelectedField): Schema {
    const type = getNullableType(wrapped)
    const { key, under } = selected
    if (isListType(type)) return { type: 'array', items: this.#ofValue(type.ofType, selected) }
    if (isLeafType(type)) return leafSchema(type, 'reply', this.components)
    if (!isAbstractType(type)) return objectOf(this.#propertiesOf(this.#fields.of(type, under), [type.name]))
    // Written in place, unions inside unions would multiply.
    return this.components.refer(this.#subjectOf(type, under), `${this.name}_${key}`, () =>
      this.#ofMembers(type, under),
    )
  }

  /** Members that look the same share one alternative. */
  #ofMembers(type: GraphQLAbstractType, selections: readonly Selection[]): Schema {
    const groups = new Map<string, { fields: SelectedField[]; names: string[] }>()
    for (const member of this.#schema.getPossibleTypes(type)) {
      const fields = this.#fields.of(member, selections)
      const look = JSON.stringify(this.#propertiesOf(fields, []))
      groups.set(look, { fields, names: [...(groups.get(look)?.names ?? []), member.name] })
    }
    const alternatives = [...groups.values()].map(({ fields, names }) => objectOf(this.#propertiesOf(fields, names)))
    if (alternatives.length <= 1) return alternatives[0] ?? objectOf([])

    // Without `__typename`, a value may fit several.
    const isTag = ({ field, isCertain }: SelectedField): boolean => field === TypeNameMetaFieldDef && isCertain
    const tags = new Set([...groups.values()].map(({ fields }) => fields.find(isTag)?.key))
    return tags.size === 1 && !tags.has(undefined) ? { oneOf: alternatives } : { anyOf: alternatives }
  }

  /** Equal for the same selections on the same type. */
  #subjectOf(type: GraphQLAbstractType, selections: readonly Selection[]): string {
    const parts = selections.map(({ selectionSet, condition }) => {
      if (!this.#setNumbers.has(selectionSet)) this.#setNumbers.set(selectionSet, this.#setNumbers.size)
      return [this.#setNumbers.get(selectionSet), ...condition]
    })
    return JSON.stringify([this.name, type.name, parts])
  }
}
