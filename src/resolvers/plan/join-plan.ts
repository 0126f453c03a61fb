import {
  type FieldNode,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  getNamedType,
  isAbstractType,
} from 'graphql'
import { property } from '../../core/values.ts'
import type { Selected, Selections } from '../operations/selections.ts'
import type { Resolver, TypeResolver } from '../resolver.ts'
import { type FetchPlan, findUse } from '../subgraphs/fetch-plan.ts'

declare module 'graphql' {
  interface GraphQLFieldExtensions<_TSource, _TContext, _TArgs> {
    /** `read` makes a call that may be asked for twice. `opaque` runs users' code or writes. Absent, it reads its parent. */
    source?: 'read' | 'opaque'
  }
}

/** A selected field that is a join, or leads to one. */
export interface Step {
  parentType: GraphQLObjectType
  field: GraphQLField<unknown, unknown>
  node: FieldNode
  resolve: Resolver
  /** For a subgraph's field, whose resolver finds its fetch by its node. */
  info: GraphQLResolveInfo | undefined
  below: Branches
}

/** The steps under a field. */
export interface Branches {
  steps: readonly Step[]
  /** How many lists deep the field's objects are. */
  listDepth: number
  /** For a union or interface: tells which steps apply to a value. */
  memberOf: TypeResolver | undefined
}

/**
 * The branches of an operation that lead to joins, under the response key of each root field that has any. A root field
 * with users' code below it is left out, since that code would have to wait for the plan, and may itself make calls.
 */
export type JoinPlan = ReadonlyMap<string, Branches>

export function planJoins(selections: Selections, fetches: FetchPlan | undefined): JoinPlan | undefined {
  const planned = selections.root.flatMap((root): [string, Branches][] => {
    const branches = isForeseeable(root, selections) && branchesOf(root, selections, fetches)
    return branches && branches.steps.length > 0 ? [[root.key, branches]] : []
  })
  return planned.length > 0 ? new Map(planned) : undefined
}

function isForeseeable(selected: Selected, selections: Selections): boolean {
  if (getNamedType(selected.field.type).extensions.isResolvedByCode) return false
  return selections
    .under(selected)
    .every((below) => below.field.extensions.source !== 'opaque' && isForeseeable(below, selections))
}

function branchesOf(parent: Selected, selections: Selections, fetches: FetchPlan | undefined): Branches {
  const steps = selections.under(parent).flatMap((selected): Step[] => {
    const { parentType, field, nodes } = selected
    const below = branchesOf(selected, selections, fetches)
    const use = findUse(fetches, nodes[0], parentType.name)
    if (field.extensions.source !== 'read' && !use?.fetch && below.steps.length === 0) return []
    const resolve = (field.resolve as Resolver | undefined) ?? ((value) => property(value, field.name))
    const info = use ? ({ fieldNodes: nodes } as GraphQLResolveInfo) : undefined
    return [{ parentType, field, node: nodes[0] as FieldNode, resolve, info, below }]
  })
  const type = getNamedType(parent.field.type)
  const listDepth = String(parent.field.type).split('[').length - 1
  return { steps, listDepth, memberOf: isAbstractType(type) ? (type.resolveType as TypeResolver) : undefined }
}
