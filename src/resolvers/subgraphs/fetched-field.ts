import type { WeftError } from '../../core/errors.ts'
import type { Outcome } from '../../core/outcome.ts'
import { property } from '../../core/values.ts'
import { type FieldDescription, type Graph, isRoot } from '../../schema/graph.ts'
import type { Result } from '../../upstreams/call.ts'
import { badResponse } from '../../upstreams/failures.ts'
import type { Execution } from '../execution.ts'
import { KeyedJoin, type Rows, type Wanted } from '../keyed-join.ts'
import type { Resolver } from '../resolver.ts'
import { SubgraphFailure } from './failure.ts'
import type { EntityKey, Fetch } from './fetch.ts'
import { findUse, isKeptUnderItsName, type Use } from './fetch-plan.ts'
import { callSubgraph, dataOf } from './subgraph-call.ts'

/** Servers limit the size of a body, often to 100 kB. */
export const MOST_ENTITIES = 1000

/** The resolver of a subgraph's field under a fetch plan, or `undefined` where it is always in its parent by name. */
export function fetchedField(
  { parentType, field }: FieldDescription,
  graph: Graph,
  isLocalType: boolean,
): Resolver | undefined {
  if (!isLocalType && !isRoot(parentType, graph.schema) && isKeptUnderItsName(field)) return undefined
  const typeName = parentType.name

  return (parent, _args, execution, info) => {
    const { fetch, wireKey } = findUse(execution.fetches, info.fieldNodes[0], typeName) as Use
    if (!fetch) return property(parent, wireKey)
    const { entity } = fetch.target
    if (!entity) return rootField(fetch, wireKey, execution)

    const key = entity.of(parent)
    if (key === undefined) return null
    return execution.read(joinOf(fetch, entity, execution).rowsOf(key), ([row]) => {
      if (row instanceof SubgraphFailure) throw row.ofParent()
      return valueIn(row, wireKey)
    })
  }
}

/** A failure is thrown, as layers and plans expect of a resolver. */
function valueIn(holder: unknown, wireKey: string): unknown {
  const value = property(holder, wireKey)
  if (value instanceof Error) throw value
  return value ?? null
}

function rootField(fetch: Fetch, wireKey: string, execution: Execution): unknown {
  const { upstream } = fetch.target
  const operation = fetch.operationFor(execution)
  // The fields of one fetch make equal calls, and so share one.
  return execution.read(callSubgraph(upstream, operation, execution), (result) => {
    const data = execution.calls.remember(result, () => dataOf(result, upstream, operation.rootKeys, execution))
    return valueIn(data, wireKey)
  })
}

function joinOf(fetch: Fetch, entity: EntityKey, execution: Execution): KeyedJoin {
  const { joins } = execution.calls
  const { query } = fetch.writtenFor(execution)
  return joins.get(query) ?? newJoin(query, fetch, entity, execution)
}

function newJoin(name: string, fetch: Fetch, entity: EntityKey, execution: Execution): KeyedJoin {
  const join = new KeyedJoin((wanted) => {
    for (let start = 0; start < wanted.length; start += MOST_ENTITIES) {
      fetchEntities(wanted.slice(start, start + MOST_ENTITIES), fetch, entity, execution)
    }
  })
  execution.calls.joins.set(name, join)
  return join
}

/** Entities come back in the order of their keys: that is all that Federation gives to pair them by. */
function fetchEntities(wanted: readonly Wanted[], fetch: Fetch, entity: EntityKey, execution: Execution): void {
  const { upstream } = fetch.target
  const failAll = (error: unknown): void => {
    for (const one of wanted) if (one.isPending) one.reject(error)
  }
  function handOut(result: Outcome<Result>): void {
    try {
      const entities = valueIn(dataOf(result.value, upstream, ['_entities'], execution), '_entities')
      if (!Array.isArray(entities) || entities.length !== wanted.length) {
        throw wrongEntityCount(upstream.name)
      }
      for (const [at, one] of wanted.entries()) one.resolve([entities[at]] as Rows)
    } catch (error) {
      failAll(error)
    }
  }
  try {
    const representations = wanted.map(({ key }) => entity.representation(key))
    callSubgraph(upstream, fetch.operationFor(execution, representations), execution).whenSettled(handOut)
  } catch (error) {
    failAll(error)
  }
}

export function wrongEntityCount(upstream: string): WeftError {
  return badResponse(upstream, 'more or fewer entities than it was asked for')
}
