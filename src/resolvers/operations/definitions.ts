import { type DocumentNode, type FragmentDefinitionNode, Kind, type OperationDefinitionNode, visit } from 'graphql'

export function operationsOf({ definitions }: DocumentNode): OperationDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION)
}

export function fragmentsOf({ definitions }: DocumentNode): FragmentDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
}

/** These operations, and then the fragments that they use: those of `file`, or else of `others`. */
export function withFragments(
  operations: readonly OperationDefinitionNode[],
  file: DocumentNode,
  others?: ReadonlyMap<string, FragmentDefinitionNode>,
): DocumentNode {
  const own = new Map(fragmentsOf(file).map((fragment) => [fragment.name.value, fragment]))
  const used = new Set<OperationDefinitionNode | FragmentDefinitionNode>(operations)
  for (const definition of used) {
    visit(definition, {
      FragmentSpread: ({ name }) => {
        const fragment = own.get(name.value) ?? others?.get(name.value)
        if (fragment) used.add(fragment)
      },
    })
  }
  return { kind: Kind.DOCUMENT, definitions: [...used] }
}
