import type { GraphQLResolveInfo, GraphQLSchema, SelectionSetNode } from 'graphql'
import type { Fields } from '../../core/values.ts'
import { selectionSetOf } from '../../schema/ast.ts'
import type { Composition } from '../../schema/composition.ts'

/** One way to ask one service for more of an object. */
export interface Lookup {
  service: string
  key: SelectionSetNode
  /** Gives the object with the field that `info` is about, or null. Calls that are made together are batched. */
  load(known: Fields, context: unknown, info: GraphQLResolveInfo): unknown
}

interface Subschema {
  name: string
}

/** As much of `MergedTypeInfo`, of @graphql-tools/delegate, as is used here. */
interface MergedType {
  selectionSets: Map<Subschema, SelectionSetNode>
  resolvers: Map<Subschema, (...args: [Fields, unknown, GraphQLResolveInfo, Subschema, SelectionSetNode]) => unknown>
  delegationPlanBuilder(...args: unknown[]): unknown[]
}

const prepared = new WeakSet<object>()

/** Whether an object holds just what a service is to be sent. */
export function isPrepared(object: object): boolean {
  return prepared.has(object)
}

function mergedTypesOf(stitched: GraphQLSchema): Record<string, MergedType> {
  return (stitched.extensions.stitchingInfo as { mergedTypes: Record<string, MergedType> }).mergedTypes
}

export function lookupsOf(typeName: string, stitched: GraphQLSchema, { graphs }: Composition): Lookup[] {
  const merged = mergedTypesOf(stitched)[typeName]
  return [...(merged?.resolvers ?? [])].map(([subschema, resolve]) => ({
    service: graphs.get(subschema.name) ?? subschema.name,
    key: merged?.selectionSets.get(subschema) ?? selectionSetOf([]),
    load(known, context, info) {
      const object = { ...known, __typename: typeName }
      prepared.add(object)
      return resolve(object, context, info, subschema, selectionSetOf(info.fieldNodes))
    },
  }))
}

/**
 * The library notes beside a plan the fields for which it found no place, and fetches them later. It then reads each
 * as the type of a sibling, and shares that work between requests. A copy of the plan has no such note.
 */
export function dropLeftOvers(stitched: GraphQLSchema): void {
  for (const merged of Object.values(mergedTypesOf(stitched))) {
    const plan = merged.delegationPlanBuilder
    merged.delegationPlanBuilder = (...args) => [...plan(...args)]
  }
}
