import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  Kind,
  type Location,
  type SelectionNode,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { nameNode, nameOf } from '../../schema/ast.ts'
import { membersOf } from './involvement.ts'

/** An operation as stitching is shown it. */
export interface Pruned {
  /** By a field's place in the client's document. */
  fields: ReadonlyMap<Location | undefined, FieldNode>
  fragments: Record<string, FragmentDefinitionNode>
}

const TYPENAME: FieldNode = { kind: Kind.FIELD, name: nameNode('__typename') }

/**
 * Stitching fetches a whole selection at once, before the guards of its fields have run. So it is shown the operation
 * without what the caller may not read. It gives `undefined` where that is nothing.
 */
export function withoutRefused(
  document: DocumentNode,
  schema: GraphQLSchema,
  isRefused: (typeName: string, fieldName: string) => boolean,
): Pruned | undefined {
  const types = new TypeInfo(schema)
  const fields = new Map<Location | undefined, FieldNode>()

  function allowedPart(node: FieldNode): SelectionNode | undefined {
    fields.set(node.loc, node)
    const members = membersOf(types.getParentType(), schema)
    const allowed = members.filter(({ name }) => !isRefused(name, nameOf(node)))
    if (allowed.length === members.length || nameOf(node) === '__typename') return undefined
    const onEach = allowed.map(({ name }) => fragmentOf([node], name))
    return fragmentOf([TYPENAME, ...onEach], undefined)
  }

  const pruned = visit(document, visitWithTypeInfo(types, { Field: { leave: allowedPart } }))
  if (pruned === document) return undefined
  const fragments = pruned.definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
  return { fields, fragments: Object.fromEntries(fragments.map((node) => [nameOf(node), node])) }
}

function fragmentOf(selections: SelectionNode[], typeName: string | undefined): SelectionNode {
  return {
    kind: Kind.INLINE_FRAGMENT,
    typeCondition: typeName === undefined ? undefined : { kind: Kind.NAMED_TYPE, name: nameNode(typeName) },
    selectionSet: { kind: Kind.SELECTION_SET, selections },
  }
}
