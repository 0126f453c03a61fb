import {
  type DefinitionNode,
  type DocumentNode,
  type FieldDefinitionNode,
  type InputValueDefinitionNode,
  isTypeDefinitionNode,
  Kind,
  type NamedTypeNode,
  type TypeDefinitionNode,
  type TypeNode,
  visit,
} from 'graphql'
import { unknownName } from '../core/nearest.ts'
import type { Loading } from '../core/options/site.ts'
import { oneOrMany, section, text } from '../core/options/types.ts'
import { type AnnotatedNode, applied } from './applied.ts'
import { rootsOf, withQueryType } from './build-schema.ts'
import { withoutUnreachable } from './reachable.ts'

const onlyArgs = section({ bffs: oneOrMany(text()) })

/** The SDL that one BFF's clients see: without what `@only` keeps from it, what nothing reaches, and Weft's directives. */
export function viewOf(
  document: DocumentNode,
  bff: string,
  allBffs: readonly string[],
  loading: Loading,
): DocumentNode {
  function isKeptOut(node: AnnotatedNode): boolean {
    const only = applied(node, 'only', onlyArgs, loading)
    if (!only) return false
    for (const [at, name] of only.args.bffs.entries()) {
      if (!allBffs.includes(name)) only.site.at('bffs', at).error(unknownName('BFF', name, allBffs))
    }
    const isOut = !only.args.bffs.includes(bff)
    if (isOut && node?.kind === Kind.INPUT_VALUE_DEFINITION && isRequired(node)) {
      only.site.error(`"${node.name.value}" is required, so it needs a default for the BFFs that do not see it`)
    }
    return isOut
  }

  const marked = visit(document, {
    enter: (node) => ('directives' in node && isKeptOut(node as AnnotatedNode) ? null : undefined),
  })
  const left = new Set(marked.definitions.filter(isTypeDefinitionNode).map(nameOf))
  const gone = new Set(
    document.definitions
      .filter(isTypeDefinitionNode)
      .map(nameOf)
      .filter((name) => !left.has(name)),
  )
  const view = withoutUnreachable(withQueryType(withoutUsesOf(gone, marked, rootsOf(document).query)))

  const declared = view.definitions.flatMap((node) => (node.kind === Kind.DIRECTIVE_DEFINITION ? nameOf(node) : []))
  const shown = ['deprecated', 'specifiedBy', 'oneOf', ...declared]
  return visit(view, { Directive: (node) => (shown.includes(nameOf(node)) ? undefined : null) })
}

/** Removes what uses a type that is gone. A type that this leaves empty goes too, and so on. */
function withoutUsesOf(gone: Set<string>, document: DocumentNode, query: string): DocumentNode {
  const isGone = ({ type }: { type: TypeNode }): boolean => gone.has(nameOf(namedType(type)))
  const cannotBeGiven = (input: InputValueDefinitionNode): boolean => isGone(input) && isRequired(input)
  const isUnusable = (field: FieldDefinitionNode): boolean => isGone(field) || !!field.arguments?.some(cannotBeGiven)

  const before = gone.size
  const dropType = (node: TypeDefinitionNode): null => {
    gone.add(nameOf(node))
    return null
  }
  const rest = visit(document, {
    InputObjectTypeDefinition: (node) => (node.fields?.some(cannotBeGiven) ? dropType(node) : undefined),
    FieldDefinition: (node) => (isUnusable(node) ? null : undefined),
    InputValueDefinition: (node) => (isGone(node) ? null : undefined),
    OperationTypeDefinition: (node) => (isGone(node) && nameOf(node.type) !== query ? null : undefined),
    NamedType: (node, _key, parent) => (Array.isArray(parent) && gone.has(nameOf(node)) ? null : undefined),
  })
  const definitions = rest.definitions.filter((node) => !isEmptyType(node) || dropType(node))
  return gone.size === before ? { ...rest, definitions } : withoutUsesOf(gone, { ...rest, definitions }, query)
}

function isEmptyType(node: DefinitionNode): node is TypeDefinitionNode {
  if (node.kind === Kind.UNION_TYPE_DEFINITION) return node.types?.length === 0
  return isTypeDefinitionNode(node) && 'fields' in node && node.fields?.length === 0
}

function isRequired({ type, defaultValue }: InputValueDefinitionNode): boolean {
  return type.kind === Kind.NON_NULL_TYPE && !defaultValue
}

function namedType(type: TypeNode): NamedTypeNode {
  return type.kind === Kind.NAMED_TYPE ? type : namedType(type.type)
}

function nameOf(node: { name: { value: string } }): string {
  return node.name.value
}
