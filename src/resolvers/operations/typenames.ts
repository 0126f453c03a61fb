import { type DocumentNode, type FieldNode, Kind, type SelectionNode, visit } from 'graphql'

// Clients with a cache add `__typename` to what an app has written.

const TYPENAME: FieldNode = { kind: Kind.FIELD, name: { kind: Kind.NAME, value: '__typename' } }

function isTypename(node: SelectionNode): boolean {
  if (node.kind !== Kind.FIELD || node.name.value !== TYPENAME.name.value) return false
  return !node.alias && !node.selectionSet && !node.directives?.length && !node.arguments?.length
}

/** As Apollo Client and urql send it: with `__typename` last in each selection below the root that lacks it. */
export function withTypenames(document: DocumentNode): DocumentNode {
  return visit(document, {
    SelectionSet: {
      leave(node, _key, parent) {
        const isRoot = parent && 'kind' in parent && parent.kind === Kind.OPERATION_DEFINITION
        if (isRoot || node.selections.some(isTypename)) return undefined
        return { ...node, selections: [...node.selections, TYPENAME] }
      },
    },
  })
}

/** It takes at most one from each selection, as no client adds more. */
export function withoutTypenames(document: DocumentNode): DocumentNode {
  return visit(document, {
    SelectionSet: {
      leave(node) {
        const added = node.selections.findLast(isTypename)
        return added && { ...node, selections: node.selections.filter((one) => one !== added) }
      },
    },
  })
}
