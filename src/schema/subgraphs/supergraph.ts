import { type DocumentNode, type EnumTypeDefinitionNode, Kind } from 'graphql'
import { argumentOf, directivesNamed, nameOf, typesOf } from '../ast.ts'
import type { Composition } from '../composition.ts'
import type { Subgraph } from './subgraph.ts'

type Ownership = Pick<Composition, 'graphs' | 'fields' | 'keys'>

/** Reads who serves what from a supergraph's `join__` directives (specs.apollo.dev/join). */
export function readOwnership(supergraph: DocumentNode, subgraphs: ReadonlyMap<string, Subgraph>): Ownership {
  const types = typesOf(supergraph)
  const { values = [] } = types.get('join__Graph') as EnumTypeDefinitionNode
  const graphs = new Map(
    values.map((value) => [nameOf(value), String(argumentOf(directivesNamed(value, 'join__graph')[0], 'name'))]),
  )
  const graphOf = (join: Parameters<typeof argumentOf>[0]): string[] =>
    [graphs.get(String(argumentOf(join, 'graph'))) ?? []].flat()

  const fields = new Map<string, { owners: string[]; requires: string[] }>()
  const keys = new Map<string, { subgraph: string; fields: string }[]>()
  for (const [name, type] of types) {
    if (type.kind !== Kind.OBJECT_TYPE_DEFINITION && type.kind !== Kind.INTERFACE_TYPE_DEFINITION) continue
    const parts = directivesNamed(type, 'join__type')
    const withKey = parts.filter((part) => argumentOf(part, 'key') && argumentOf(part, 'resolvable') !== false)
    keys.set(
      name,
      withKey.flatMap((part) =>
        graphOf(part).map((subgraph) => ({ subgraph, fields: String(argumentOf(part, 'key')) })),
      ),
    )

    for (const field of type.fields ?? []) {
      const joins = directivesNamed(field, 'join__field')
      const serving = joins.filter((join) => !argumentOf(join, 'external') && !argumentOf(join, 'usedOverridden'))
      const owners = [...new Set((joins.length > 0 ? serving : parts).flatMap(graphOf))]
      const computedFrom = owners.map(
        (owner) => subgraphs.get(owner)?.merges?.[name]?.fields?.[nameOf(field)]?.selectionSet,
      )
      const requires = [
        ...serving.map((join) => argumentOf(join, 'requires')),
        ...computedFrom.map((selectionSet) => selectionSet?.trim().slice(1, -1)),
      ].filter((fieldSet) => typeof fieldSet === 'string')
      fields.set(`${name}.${nameOf(field)}`, { owners, requires })
    }
  }
  return { graphs, fields, keys }
}
