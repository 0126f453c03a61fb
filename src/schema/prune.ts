import {
  type DefinitionNode,
  type DocumentNode,
  type FieldDefinitionNode,
  type InputValueDefinitionNode,
  isTypeDefinitionNode,
  Kind,
  type TypeDefinitionNode,
  type TypeNode,
  visit,
} from 'graphql'
import { namedType, nameOf } from './ast.ts'

/** Removes what uses a type that is gone. A type that this leaves empty goes too, and so on. */
export function withoutUsesOf(gone: Set<string>, document: DocumentNode, query: string): DocumentNode {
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
  if (node.kind === Kind.ENUM_TYPE_DEFINITION) return node.values?.length === 0
  return isTypeDefinitionNode(node) && 'fields' in node && node.fields?.length === 0
}

export function isRequired({ type, defaultValue }: InputValueDefinitionNode): boolean {
  return type.kind === Kind.NON_NULL_TYPE && !defaultValue
}
