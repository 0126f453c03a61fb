import { getStitchingOptionsFromSupergraphSdl } from '@graphql-tools/federation'
import { stitchSchemas } from '@graphql-tools/stitch'
import {
  type DocumentNode,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getOperationAST,
  Kind,
  type OperationDefinitionNode,
  print,
  visit,
} from 'graphql'
import { toWeftError } from '../../core/errors.ts'
import { stringifyJson } from '../../core/json.ts'
import { type Fields, isFields, isMissing, mapFields, property } from '../../core/values.ts'
import { nameNode, nameOf, parseFieldSet } from '../../schema/ast.ts'
import { type Composition, NO_KEY } from '../../schema/composition.ts'
import type { Graph } from '../../schema/graph.ts'
import { literalValue } from '../../schema/scalars.ts'
import type { Subgraph } from '../../schema/subgraphs/subgraph.ts'
import type { Execution } from '../execution.ts'
import { once } from '../streams/source.ts'
import { MOST_ENTITIES, wrongEntityCount } from './fetched-field.ts'
import { dropLeftOvers, isPrepared } from './lookups.ts'
import { keyOf } from './shown-operation.ts'
import { failureOfNeed } from './stitched-failure.ts'
import { callSubgraph, dataOf } from './subgraph-call.ts'

/** The context of the stitched schema's resolvers. Stitching keeps its loaders by it. */
export interface StitchContext {
  execution: Execution
  /** From 0 to 1, drawn once for a request. It decides who serves a field that an `@override` is moving. */
  lot: number
}

/** What stitching asks of one service. */
export interface Delegated {
  document: DocumentNode
  operation: OperationDefinitionNode
  rootKeys: string[]
  /** The client's path to the field that caused this. */
  path: GraphQLResolveInfo['path'] | undefined
  variables: Fields
  execution: Execution
}

/** Gives data with each error in its place. Stitching would otherwise move errors to wrong paths, and drop some. */
export type Answer = (delegated: Delegated) => Promise<Fields>

type Subschema = ReturnType<typeof getStitchingOptionsFromSupergraphSdl>['subschemas'][number]

type Merge = NonNullable<Subschema['merge']>[string]

/** One schema over the local SDL and all subgraphs. It has no guards, hides nothing, and knows of no `@requires`. */
export function stitch(graph: Graph, answerLocally: Answer): GraphQLSchema {
  const composition = graph.composition as Composition
  const options = getStitchingOptionsFromSupergraphSdl({ supergraphSdl: withoutWhatWeftDoes(composition.supergraph) })
  for (const subschema of options.subschemas) {
    const service = composition.graphs.get(subschema.name ?? '') ?? ''
    const subgraph = composition.subgraphs.get(service)
    subschema.executor = executorOf(subgraph ? (delegated) => askSubgraph(subgraph, delegated) : answerLocally)
    // This replaces a transform that refuses an interface's `@external` fields, which no subgraph has here.
    subschema.transforms = [{ transformRequest: withoutClientDirectives }]
    subschema.batch = subgraph !== undefined
    const merges = Object.entries(subgraph?.merges ?? subschema.merge ?? {})
    subschema.merge = Object.fromEntries(
      merges.map(([name, merge]) => [name, subgraph?.merges ? byDirectives(merge) : byEntities(merge)]),
    )
    addChoices(subschema.merge, service, composition)
  }
  checkFieldNames(composition)
  const stitched = stitchSchemas(options)
  dropLeftOvers(stitched)
  return stitched
}

/** The library keeps the fields of an entity in a plain object, and fails on a name that every object inherits. */
function checkFieldNames({ fields, keys }: Composition): void {
  for (const coordinate of fields.keys()) {
    const [typeName = '', fieldName = ''] = coordinate.split('.')
    const services = new Set(keys.get(typeName)?.map(({ subgraph }) => subgraph))
    if (services.size > 1 && fieldName in Object.prototype) {
      throw new Error(`a type that services share cannot have a field named "${fieldName}"; rename ${coordinate}`)
    }
  }
}

/**
 * A client's directives are Weft's to act on, and a subgraph may not know them. The library would also leave out
 * what is under `@defer` or `@stream`, with the keys that could fetch it later.
 */
function withoutClientDirectives<Sent extends Request>(request: Sent): Sent {
  const document = visit(request.document, { Directive: () => null })
  return { ...request, document }
}

/** It is a copy, since the library changes the nodes that it is given. */
function withoutWhatWeftDoes(supergraph: DocumentNode): DocumentNode {
  return visit(structuredClone(supergraph), {
    Argument: (node) => (['requires', 'overrideLabel'].includes(nameOf(node)) ? null : undefined),
  })
}

// The library tells keys apart by the `@key` alone, and not by what is required beside it.
const LOADER_OPTIONS = { cacheKeyFn: stringifyJson, maxBatchSize: MOST_ENTITIES }

/** How a Federation subgraph, or the local SDL, loads a type. */
function byEntities(merge: Merge): Merge {
  for (const entry of merge.entryPoints ?? [merge]) {
    const { key } = entry
    if (!key) continue
    const parts = parseFieldSet(entry.selectionSet?.slice(1, -1) ?? NO_KEY).selections.flatMap((node) =>
      node.kind === Kind.FIELD ? nameOf(node) : [],
    )
    // The library looks for this key among a type's fields, and so would never find it at hand.
    if (entry.selectionSet === `{ ${NO_KEY} }`) entry.selectionSet = undefined
    entry.key = (object: Fields) => {
      if (isPrepared(object)) return object
      return hasKey(object, parts) ? key(object) : null
    }
    entry.dataLoaderOptions = LOADER_OPTIONS
  }
  return merge
}

/** A part of a key may be null, but not all of it. Where a part has failed, so does the lookup. */
function hasKey(object: Fields, parts: readonly string[]): boolean {
  const values = parts.map((name) => object[name])
  const failure = values.find((value) => value instanceof Error)
  if (failure) throw failureOfNeed(failure)
  return !values.every(isMissing)
}

/** How a service with stitching directives loads a type, without its `@computed`. */
function byDirectives({ fields: _computed, ...merge }: Merge): Merge {
  const limited = <Entry extends Merge>(entry: Entry): Entry =>
    entry.key ? { ...entry, dataLoaderOptions: LOADER_OPTIONS } : entry
  return merge.entryPoints ? { ...merge, entryPoints: merge.entryPoints.map(limited) } : limited(merge)
}

/**
 * Says which of a field's owners serves it, where that is not free. For an `@override` with a label, the library would
 * draw a lot for each of the two, so that both or neither could win.
 */
function addChoices(merges: Record<string, Merge>, service: string, { fields }: Composition): void {
  for (const [coordinate, { owners, move, canonical }] of fields) {
    if (!(move || canonical) || !owners.includes(service)) continue
    const [typeName = '', fieldName = ''] = coordinate.split('.')
    const override = (context: unknown): boolean =>
      move ? service !== ((context as StitchContext).lot < move.share ? move.from : move.to) : service === canonical
    const merge = merges[typeName]
    merges[typeName] = {
      ...merge,
      fields: { ...merge?.fields, [fieldName]: { ...merge?.fields?.[fieldName], override } },
    }
  }
}

interface Request {
  document: DocumentNode
  variables?: Fields
  context?: unknown
  info?: GraphQLResolveInfo
}

function executorOf(answer: Answer): NonNullable<Subschema['executor']> {
  async function execute(request: Request): Promise<unknown> {
    const { document, variables = {}, context, info } = request
    const operation = getOperationAST(document) as OperationDefinitionNode
    const rootKeys = operation.selectionSet.selections.filter((selection) => selection.kind === Kind.FIELD).map(keyOf)
    const { execution } = context as StitchContext
    const data = await answer({ document, operation, rootKeys, path: info?.path, variables, execution }).catch(
      (error: unknown) => Object.fromEntries(rootKeys.map((key) => [key, toWeftError(error)])),
    )
    return operation.operation === 'subscription' ? once({ data }) : { data }
  }
  return execute as NonNullable<Subschema['executor']>
}

async function askSubgraph({ upstream, ownRootNames }: Subgraph, delegated: Delegated): Promise<Fields> {
  const { document, operation, rootKeys, variables, execution } = delegated
  const used = new Set<string>()
  const bare = visit(document, {
    NamedType: { leave: (node) => ({ ...node, name: nameNode(ownRootNames.get(nameOf(node)) ?? nameOf(node)) }) },
    VariableDefinition: () => false,
    Variable: (node) => void used.add(nameOf(node)),
  })
  const query = print(
    visit(bare, { VariableDefinition: ({ variable }) => (used.has(nameOf(variable)) ? false : null) }),
  )
  const sent = {
    type: operation.operation,
    query,
    variables: withoutFailures(variables) as Fields,
    rootKeys,
    label: rootKeys.join(', '),
  }
  const result = await callSubgraph(upstream, sent, execution).toPromise()
  // Equal calls share a result, and stitching writes into what it gets.
  const data = dataOf({ ...result, body: withoutFailures(result.body) }, upstream, rootKeys, execution)
  checkEntityCounts(delegated, data, upstream.name)
  // It would trip over a field that it has not asked for.
  return Object.fromEntries(rootKeys.map((key) => [key, property(data, key) ?? null]))
}

/** Entities pair with their keys by position alone, so with one too few, others would get the wrong values. */
function checkEntityCounts({ operation, variables }: Delegated, data: Fields, upstream: string): void {
  for (const node of operation.selectionSet.selections) {
    if (node.kind !== Kind.FIELD || nameOf(node) !== '_entities' || !node.arguments?.[0]) continue
    const [keys, entities] = [literalValue(node.arguments[0].value, variables), data[keyOf(node)]]
    if (Array.isArray(keys) && Array.isArray(entities) && keys.length !== entities.length)
      throw wrongEntityCount(upstream)
  }
}

/** A deep copy. A key can hold a field that failed, which goes as null. */
export function withoutFailures(value: unknown): unknown {
  if (value instanceof Error) return null
  if (Array.isArray(value)) return value.map(withoutFailures)
  return isFields(value) ? mapFields(value, withoutFailures) : value
}
