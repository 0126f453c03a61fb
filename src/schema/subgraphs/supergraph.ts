import {
  type ConstDirectiveNode,
  type DocumentNode,
  type EnumTypeDefinitionNode,
  type FieldDefinitionNode,
  type InterfaceTypeDefinitionNode,
  Kind,
  type ObjectTypeDefinitionNode,
} from 'graphql'
import { argumentOf, directivesNamed, nameOf, typesOf } from '../ast.ts'
import type { Composition, FieldOwnership } from '../composition.ts'
import type { Subgraph } from './subgraph.ts'

type TypeWithFields = ObjectTypeDefinitionNode | InterfaceTypeDefinitionNode
type Ownership = Pick<Composition, 'graphs' | 'fields' | 'keys'>

/** Reads who serves what from a supergraph's `join__` directives (specs.apollo.dev/join). */
export function readOwnership(supergraph: DocumentNode, subgraphs: ReadonlyMap<string, Subgraph>): Ownership {
  const types = typesOf(supergraph)
  const { values = [] } = types.get('join__Graph') as EnumTypeDefinitionNode
  const graphs = new Map(
    values.map((value) => [nameOf(value), String(argumentOf(directivesNamed(value, 'join__graph')[0], 'name'))]),
  )
  const graphOf = (join: ConstDirectiveNode): string[] => [graphs.get(String(argumentOf(join, 'graph'))) ?? []].flat()

  function ownershipOf(type: TypeWithFields, field: FieldDefinitionNode): FieldOwnership {
    const joins = directivesNamed(field, 'join__field')
    const serving = joins.filter((join) => !argumentOf(join, 'external') && !argumentOf(join, 'usedOverridden'))
    const parts = joins.length > 0 ? serving : directivesNamed(type, 'join__type')
    const owners = [...new Set(parts.flatMap(graphOf))]
    const needs = owners.flatMap((owner) => {
      const computedFrom = subgraphs.get(owner)?.merges?.[nameOf(type)]?.fields?.[nameOf(field)]?.selectionSet
      const join = serving.find((candidate) => graphOf(candidate).includes(owner))
      const fieldSet = argumentOf(join, 'requires') ?? computedFrom?.trim().slice(1, -1)
      return typeof fieldSet === 'string' ? { owner, fieldSet } : []
    })
    const moving = joins.find((join) => argumentOf(join, 'override') && argumentOf(join, 'overrideLabel'))
    const move = moving && {
      to: String(graphOf(moving)[0]),
      from: String(argumentOf(moving, 'override')),
      share: shareOf(String(argumentOf(moving, 'overrideLabel'))),
    }
    const requires = needs.map(({ fieldSet }) => fieldSet)
    return { owners, requires, requirer: needs[0]?.owner, servedAs: undefined, move }
  }

  /** A field that an `@interfaceObject` adds has its owners on the interface alone. */
  function inheritedBy(type: TypeWithFields, field: FieldDefinitionNode): FieldOwnership | undefined {
    for (const name of type.interfaces?.map(nameOf) ?? []) {
      const from = types.get(name) as InterfaceTypeDefinitionNode
      const namesake = from.fields?.find((other) => nameOf(other) === nameOf(field))
      const isObject = directivesNamed(from, 'join__type').some((part) => argumentOf(part, 'isInterfaceObject'))
      if (namesake && isObject) return { ...ownershipOf(from, namesake), servedAs: name }
    }
    return undefined
  }

  const fields = new Map<string, FieldOwnership>()
  const keys = new Map<string, { subgraph: string; fields: string }[]>()
  for (const [name, type] of types) {
    if (type.kind !== Kind.OBJECT_TYPE_DEFINITION && type.kind !== Kind.INTERFACE_TYPE_DEFINITION) continue
    const resolvable = directivesNamed(type, 'join__type')
      .filter((part) => argumentOf(part, 'key') && argumentOf(part, 'resolvable') !== false)
      .flatMap((part) => graphOf(part).map((subgraph) => ({ subgraph, fields: String(argumentOf(part, 'key')) })))
    keys.set(name, resolvable)
    for (const field of type.fields ?? []) {
      const own = ownershipOf(type, field)
      fields.set(`${name}.${nameOf(field)}`, own.owners.length > 0 ? own : (inheritedBy(type, field) ?? own))
    }
  }
  return { graphs, fields, keys }
}

/** Any label but a percentage is a flag that nothing in Weft sets, so the field stays where it was. */
function shareOf(label: string): number {
  const [, percent = 0] = /^percent\((\d+)\)$/.exec(label) ?? []
  return Number(percent) / 100
}
