import {
  type DocumentNode,
  doTypesOverlap,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLCompositeType,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLSchema,
  Kind,
  SchemaMetaFieldDef,
  type SelectionSetNode,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
} from 'graphql'
import { type Condition, conditionOf, isCertain } from './conditions.ts'

/** One place in a document that selects from an object, and when it does. */
export interface Selection {
  selectionSet: SelectionSetNode
  condition: Condition
}

export interface SelectedField {
  key: string
  field: GraphQLField<unknown, unknown>
  /** Whether it is in every reply that its object is in. */
  isCertain: boolean
  under: Selection[]
}

type Uses = Map<string, { node: FieldNode; condition: Condition }[]>

const META_FIELDS = [TypeNameMetaFieldDef, SchemaMetaFieldDef, TypeMetaFieldDef]

/** Collects an operation's fields as GraphQL does, but for all values of its variables at once. */
export class SelectedFields {
  readonly #schema: GraphQLSchema
  readonly #fragments = new Map<string, FragmentDefinitionNode>()

  constructor(schema: GraphQLSchema, { definitions }: DocumentNode) {
    this.#schema = schema
    for (const node of definitions)
      if (node.kind === Kind.FRAGMENT_DEFINITION) this.#fragments.set(node.name.value, node)
  }

  of(type: GraphQLObjectType, selections: readonly Selection[]): SelectedField[] {
    const uses: Uses = new Map()
    for (const selection of selections) this.#collect(type, selection, uses)

    return [...uses].flatMap(([key, all]) => {
      const name = all[0]?.node.name.value ?? ''
      const field = type.getFields()[name] ?? META_FIELDS.find((meta) => meta.name === name)
      const conditions = all.map(({ condition }) => condition)
      const under = all.flatMap(({ node: { selectionSet }, condition }) =>
        selectionSet ? { selectionSet, condition } : [],
      )
      const isAlways = selections.every(({ condition }) => isCertain(conditions, condition))
      return field ? { key, field, isCertain: isAlways, under } : []
    })
  }

  #collect(type: GraphQLObjectType, outer: Selection, uses: Uses): void {
    for (const node of outer.selectionSet.selections) {
      const condition = conditionOf(node, outer.condition)
      if (!condition) continue
      if (node.kind === Kind.FIELD) {
        const key = (node.alias ?? node.name).value
        uses.set(key, [...(uses.get(key) ?? []), { node, condition }])
        continue
      }
      const fragment = node.kind === Kind.FRAGMENT_SPREAD ? this.#fragments.get(node.name.value) : node
      const on = this.#schema.getType(fragment?.typeCondition?.name.value ?? type.name) as GraphQLCompositeType
      if (fragment && doTypesOverlap(this.#schema, type, on))
        this.#collect(type, { selectionSet: fragment.selectionSet, condition }, uses)
    }
  }
}
