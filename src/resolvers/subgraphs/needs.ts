import {
  type FieldNode,
  type GraphQLObjectType,
  getNamedType,
  isCompositeType,
  print,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql'
import { collectFields } from 'graphql/execution/collectFields.js'
import { fragmentOf, nameNode, nameOf, selectionSetOf, TYPENAME } from '../../schema/ast.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'
import { membersOf } from './involvement.ts'

/** A field that a service must be sent: a part of a key or of a `@requires`. */
export interface Need {
  description: FieldDescription
  /** As stitching is asked for it. */
  node: FieldNode
  /** By the type of the value. It is `undefined` for a leaf. */
  below: ReadonlyMap<string, readonly Need[]> | undefined
}

/** Turns field sets into needs. `needsFirst` tells what a field that is fetched separately needs in its turn. */
export class Needs {
  readonly #aliases = new Map<string, string>()

  constructor(
    private readonly graph: Graph,
    private readonly needsFirst: (description: FieldDescription) => readonly Need[] | undefined,
  ) {}

  /** Each field stands under its own name, as in the keys that stitching asks for by itself. */
  of(fieldSet: SelectionSetNode, type: GraphQLObjectType): Need[] {
    const { schema, fields } = this.graph
    return [...collectFields(schema, {}, {}, type, fieldSet).values()].flatMap((nodes): Need[] => {
      const node = nodes[0] as FieldNode
      const description = fields.get(`${type.name}.${nameOf(node)}`)
      if (!description) return []
      const inner = getNamedType(description.field.type)
      if (!isCompositeType(inner)) return [{ description, node, below: undefined }]

      const innerSet = selectionSetOf(nodes.flatMap(({ selectionSet }) => selectionSet?.selections ?? []))
      const below = new Map(membersOf(inner, schema).map((member) => [member.name, this.of(innerSet, member)]))
      const onEach = [...below]
        .filter(([, needs]) => needs.length > 0)
        .flatMap(([name, needs]) => (name === inner.name ? this.shown(needs) : fragmentOf(this.shown(needs), name)))
      return [{ description, node: { ...node, selectionSet: selectionSetOf([TYPENAME, ...onEach]) }, below }]
    })
  }

  /** The same, but what has arguments or fields gets an alias, since others may ask for it with different ones. */
  apart(fieldSet: SelectionSetNode, type: GraphQLObjectType): Need[] {
    return this.of(fieldSet, type).map((need) => {
      const { node, below } = need
      if (!below && !node.arguments?.length) return need
      const text = print(node)
      const alias = this.#aliases.get(text) ?? `needed${this.#aliases.size}_${nameOf(node)}`
      this.#aliases.set(text, alias)
      return { ...need, node: { ...node, alias: nameNode(alias) } }
    })
  }

  /** What stitching must fetch for these to be read. */
  shown(needs: readonly Need[]): SelectionNode[] {
    const nodes = needs.flatMap(({ description, node }) => {
      const first = this.needsFirst(description)
      return first ? this.shown(first) : node
    })
    return [...new Set(nodes)]
  }
}
