import { getStitchingOptionsFromSupergraphSdl } from '@graphql-tools/federation'
import { stitchSchemas } from '@graphql-tools/stitch'
import {
  type DocumentNode,
  type GraphQLSchema,
  getOperationAST,
  Kind,
  type OperationDefinitionNode,
  print,
  visit,
} from 'graphql'
import { toWeftError } from '../../core/errors.ts'
import { stringifyJson } from '../../core/json.ts'
import { type Fields, isFields, mapFields } from '../../core/values.ts'
import { nameOf } from '../../schema/ast.ts'
import { type Composition, NO_KEY } from '../../schema/composition.ts'
import type { Graph } from '../../schema/graph.ts'
import type { Subgraph } from '../../schema/subgraphs/subgraph.ts'
import type { Execution } from '../execution.ts'
import { once } from '../streams/source.ts'
import { MOST_ENTITIES } from './fetched-field.ts'
import { dropLeftOvers, isPrepared } from './lookups.ts'
import { CONDITIONS } from './shown-operation.ts'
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
    subschema.batch = subgraph !== undefined
    const merges = Object.entries(subgraph?.merges ?? subschema.merge ?? {})
    subschema.merge = Object.fromEntries(
      merges.map(([name, merge]) => [name, subgraph?.merges ? byDirectives(merge) : byEntities(merge)]),
    )
    addMoves(subschema.merge, service, composition)
  }
  const stitched = stitchSchemas(options)
  dropLeftOvers(stitched)
  return stitched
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
    // The library looks for this key among a type's fields, and so would never find it at hand.
    if (entry.selectionSet === `{ ${NO_KEY} }`) entry.selectionSet = undefined
    entry.key = (object: object) => (isPrepared(object) ? object : key(object))
    entry.dataLoaderOptions = LOADER_OPTIONS
  }
  return merge
}

/** How a service with stitching directives loads a type, without its `@computed`. */
function byDirectives({ fields: _computed, ...merge }: Merge): Merge {
  const limited = <Entry extends Merge>(entry: Entry): Entry =>
    entry.key ? { ...entry, dataLoaderOptions: LOADER_OPTIONS } : entry
  return merge.entryPoints ? { ...merge, entryPoints: merge.entryPoints.map(limited) } : limited(merge)
}

/** The library would draw a lot for each of the two services, so that both or neither could win. */
function addMoves(merges: Record<string, Merge>, service: string, { fields }: Composition): void {
  for (const [coordinate, { move }] of fields) {
    if (!move || (service !== move.to && service !== move.from)) continue
    const [typeName = '', fieldName = ''] = coordinate.split('.')
    const override = (context: unknown): boolean =>
      service === ((context as StitchContext).lot < move.share ? move.to : move.from)
    const merge = merges[typeName]
    merges[typeName] = {
      ...merge,
      fields: { ...merge?.fields, [fieldName]: { ...merge?.fields?.[fieldName], override } },
    }
  }
}

function executorOf(answer: Answer): NonNullable<Subschema['executor']> {
  async function execute(request: { document: DocumentNode; variables?: Fields; context?: unknown }): Promise<unknown> {
    const { document, variables = {}, context } = request
    const operation = getOperationAST(document) as OperationDefinitionNode
    const rootKeys = operation.selectionSet.selections
      .filter((selection) => selection.kind === Kind.FIELD)
      .map((field) => field.alias?.value ?? nameOf(field))
    const { execution } = context as StitchContext
    const data = await answer({ document, operation, rootKeys, variables, execution }).catch((error: unknown) =>
      Object.fromEntries(rootKeys.map((key) => [key, toWeftError(error)])),
    )
    return operation.operation === 'subscription' ? once({ data }) : { data }
  }
  return execute as NonNullable<Subschema['executor']>
}

async function askSubgraph({ upstream }: Subgraph, delegated: Delegated): Promise<Fields> {
  const { document, operation, rootKeys, variables, execution } = delegated
  const used = new Set<string>()
  const bare = visit(document, {
    // A client's other directives are Weft's to act on, and a subgraph may not know them.
    Directive: (node) => (CONDITIONS.includes(nameOf(node)) ? undefined : null),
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
  return dataOf({ ...result, body: withoutFailures(result.body) }, upstream, rootKeys, execution)
}

/** A deep copy. A key can hold a field that failed, which goes as null. */
export function withoutFailures(value: unknown): unknown {
  if (value instanceof Error) return null
  if (Array.isArray(value)) return value.map(withoutFailures)
  return isFields(value) ? mapFields(value, withoutFailures) : value
}
