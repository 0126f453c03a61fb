import {
  type DirectiveNode,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  getNamedType,
  isObjectType,
  Kind,
  type SelectionNode,
  type SelectionSetNode,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { fragmentOf, nameNode, nameOf, parseFieldSet, selectionSetOf } from '../../schema/ast.ts'
import type { Graph } from '../../schema/graph.ts'
import { INCREMENTAL_DIRECTIVES } from './defer-and-stream.ts'

const DEFER: DirectiveNode = { kind: Kind.DIRECTIVE, name: nameNode('defer') }

/** The key by which a field can be fetched after its parent, if there is one. */
type KeyFor = (node: FieldNode) => readonly SelectionNode[] | undefined

/**
 * Stitching leaves whatever is deferred out of its calls, and later asks for each field by its object's key. That gives
 * null where the key is not at hand, and where the object's service knows more of it than a key can load. So it is shown
 * `@defer` only on the fields that another service adds, each beside its key, and fetches the rest with their parent.
 */
export function shownToStitching(document: DocumentNode, schema: GraphQLSchema, graph: Graph): DocumentNode {
  const types = new TypeInfo(schema)
  const written = document.definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
  const fragments = new Map(written.map((node) => [nameOf(node), node]))

  /** Named fragments are written out, since what is added to an object depends on where that came from. */
  function marked({ selections }: SelectionSetNode, isDeferred: boolean, keyFor: KeyFor): SelectionNode[] {
    return selections.flatMap((node): SelectionNode[] => {
      if (node.kind === Kind.FIELD) {
        const key = isDeferred && keyFor(node)
        return key ? [...key, { ...fragmentOf([node], undefined), directives: [DEFER] }] : [node]
      }
      const { typeCondition, selectionSet } =
        node.kind === Kind.INLINE_FRAGMENT ? node : (fragments.get(nameOf(node)) as FragmentDefinitionNode)
      const inner = marked(selectionSet, isDeferred || defers(node), keyFor)
      return [{ ...fragmentOf(inner, typeCondition && nameOf(typeCondition)), directives: otherDirectives(node) }]
    })
  }

  function showField(node: FieldNode): FieldNode {
    const type = getNamedType(types.getType())
    const sources = graph.fields.get(`${types.getParentType()}.${nameOf(node)}`)?.owners
    const keyFor: KeyFor = (inner) =>
      sources && isObjectType(type) ? keyAtHand(type.name, nameOf(inner), sources, graph) : undefined
    const selectionSet = node.selectionSet && selectionSetOf(marked(node.selectionSet, false, keyFor))
    return { ...node, directives: otherDirectives(node), selectionSet }
  }

  return visit(document, visitWithTypeInfo(types, { Field: showField }))
}

/** For a field that none of an object's `sources` has: a key that all of them give, and that its owner takes. */
function keyAtHand(
  typeName: string,
  fieldName: string,
  sources: readonly string[],
  { fields, composition }: Graph,
): readonly SelectionNode[] | undefined {
  const field = fields.get(`${typeName}.${fieldName}`)
  // One that requires others is fetched by its own resolver in any case.
  if (!field || field.requires || field.owners.some((owner) => sources.includes(owner))) return undefined
  function isGiven(node: SelectionNode): boolean {
    const part = node.kind === Kind.FIELD ? fields.get(`${typeName}.${nameOf(node)}`) : undefined
    return part !== undefined && !part.access && sources.every((source) => part.owners.includes(source))
  }
  return (composition?.keys.get(typeName) ?? [])
    .filter(({ subgraph }) => field.owners.includes(subgraph))
    .map((key) => parseFieldSet(key.fields).selections)
    .find((parts) => parts.every(isGiven))
}

function defers({ directives = [] }: SelectionNode): boolean {
  return directives.some((directive) => nameOf(directive) === 'defer')
}

function otherDirectives({ directives = [] }: SelectionNode): DirectiveNode[] {
  return directives.filter((directive) => !INCREMENTAL_DIRECTIVES.includes(nameOf(directive)))
}
