import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  Kind,
  type Location,
  type OperationDefinitionNode,
  type SelectionNode,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { fragmentOf, nameNode, nameOf, ROOT_TYPES, selectionSetOf, TYPENAME } from '../../schema/ast.ts'
import { ALIAS_PREFIX } from './fetch.ts'
import { membersOf } from './involvement.ts'

/** An operation's fields as stitching is shown them, by their places in the client's document. */
export type ShownOperation = ReadonlyMap<Location | undefined, FieldNode>

/** What stitching fetches in the place of a field, or `undefined` for the field itself. */
export type StandIn = (typeName: string, fieldName: string) => readonly SelectionNode[] | undefined

/**
 * Stitching fetches a whole selection at once, before the resolver of any field in it has run. So it is shown nothing
 * for a field that the caller may not read, and for one that is fetched separately, only what that needs. Such a field
 * of an interface is written out for each member, which multiplies. Past `most` selections, this gives `undefined`.
 */
export function showOperation(
  document: DocumentNode,
  schema: GraphQLSchema,
  standIn: StandIn,
  most: number,
): ShownOperation | undefined {
  const types = new TypeInfo(schema)
  const fields = new Map<Location | undefined, FieldNode>()

  function showField(written: FieldNode): SelectionNode {
    const parentType = types.getParentType()
    const node = withTypename(ROOT_TYPES.includes(parentType?.name ?? '') ? written : apartFromKeys(written))
    fields.set(node.loc, node)
    if (nameOf(node) === '__typename') return node
    const members = membersOf(parentType, schema).map(({ name }) => ({ name, instead: standIn(name, nameOf(node)) }))
    if (members.every(({ instead }) => !instead)) return node

    const onEach = members
      .filter(({ instead }) => instead?.length !== 0)
      .map(({ name, instead = [node] }) => fragmentOf(instead, name))
    return fragmentOf([TYPENAME, ...onEach], undefined)
  }

  const shown = visit(withFragmentsInline(document), visitWithTypeInfo(types, { Field: { leave: showField } }))
  return sizeOf(shown.definitions[0] as OperationDefinitionNode, new Map()) > most ? undefined : fields
}

/** The fields that are sent for a node. Its members share their nodes, so each is counted once and remembered. */
function sizeOf(node: SelectionNode | OperationDefinitionNode, known: Map<object, number>): number {
  if (node.kind === Kind.FRAGMENT_SPREAD || node === TYPENAME) return 0
  let size = known.get(node)
  if (size === undefined) {
    size = node.kind === Kind.FIELD ? 1 : 0
    for (const inner of node.selectionSet?.selections ?? []) size += sizeOf(inner, known)
    known.set(node, size)
  }
  return size
}

/** Stitching drops a fragment that has nothing left for a service, and may still send the spreads of it. */
function withFragmentsInline(document: DocumentNode): DocumentNode {
  const written = document.definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
  const fragments = new Map(written.map((node) => [nameOf(node), node]))
  return visit(document, {
    FragmentDefinition: () => null,
    FragmentSpread(spread) {
      const { typeCondition, selectionSet } = fragments.get(nameOf(spread)) as FragmentDefinitionNode
      return { kind: Kind.INLINE_FRAGMENT, typeCondition, selectionSet, directives: spread.directives }
    },
  })
}

/** Stitching reads a key from the same object as the client's fields, so `id: name` must not land on `id`. */
function apartFromKeys(node: FieldNode): FieldNode {
  const isPlain = keyOf(node) === nameOf(node) && !node.arguments?.length
  return isPlain ? node : { ...node, alias: nameNode(ALIAS_PREFIX + keyOf(node)) }
}

/** Stitching leaves out a field of which nothing else remains to be fetched. */
function withTypename(node: FieldNode): FieldNode {
  return node.selectionSet
    ? { ...node, selectionSet: selectionSetOf([TYPENAME, ...node.selectionSet.selections]) }
    : node
}

/** A field's key in what its service answers. */
export function wireKeyOf({ fieldNodes }: GraphQLResolveInfo): string {
  return keyOf(fieldNodes[0] as FieldNode)
}

export function keyOf(node: FieldNode): string {
  return node.alias?.value ?? nameOf(node)
}
