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
import { fragmentOf, nameNode, nameOf, ROOT_TYPES, TYPENAME } from '../../schema/ast.ts'
import { ALIAS_PREFIX } from './fetch.ts'
import { membersOf } from './involvement.ts'

/** An operation as stitching is shown it. */
export interface ShownOperation {
  /** By a field's place in the client's document. */
  fields: ReadonlyMap<Location | undefined, FieldNode>
  fragments: Record<string, FragmentDefinitionNode>
}

/** What stitching fetches in the place of a field, or `undefined` for the field itself. */
export type StandIn = (typeName: string, fieldName: string) => readonly SelectionNode[] | undefined

export const CONDITIONS = ['skip', 'include']

/**
 * Stitching fetches a whole selection at once, before the resolver of any field in it has run. So it is shown nothing
 * for a field that the caller may not read, and for one that is fetched separately, only what that needs.
 */
export function showOperation(document: DocumentNode, schema: GraphQLSchema, standIn: StandIn): ShownOperation {
  const types = new TypeInfo(schema)
  const fields = new Map<Location | undefined, FieldNode>()

  function showField(written: FieldNode): SelectionNode {
    const parentType = types.getParentType()
    const node = ROOT_TYPES.includes(parentType?.name ?? '') ? written : apartFromKeys(written)
    fields.set(node.loc, node)
    if (nameOf(node) === '__typename') return node
    const members = membersOf(parentType, schema).map(({ name }) => ({ name, instead: standIn(name, nameOf(node)) }))
    if (members.every(({ instead }) => !instead)) return node

    const onEach = members
      .filter(({ instead }) => instead?.length !== 0)
      .map(({ name, instead = [node] }) => fragmentOf(instead, name))
    const directives = node.directives?.filter((directive) => CONDITIONS.includes(nameOf(directive)))
    return { ...fragmentOf([TYPENAME, ...onEach], undefined), directives }
  }

  const shown = visit(document, visitWithTypeInfo(types, { Field: { leave: showField } }))
  const fragments = shown.definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
  return { fields, fragments: Object.fromEntries(fragments.map((node) => [nameOf(node), node])) }
}

/** Stitching reads a key from the same object as the client's fields, so `id: name` must not land on `id`. */
function apartFromKeys(node: FieldNode): FieldNode {
  const isPlain = keyOf(node) === nameOf(node) && !node.arguments?.length
  return isPlain ? node : { ...node, alias: nameNode(ALIAS_PREFIX + keyOf(node)) }
}

export function keyOf(node: FieldNode): string {
  return node.alias?.value ?? nameOf(node)
}
