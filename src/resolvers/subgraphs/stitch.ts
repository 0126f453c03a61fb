import { getStitchingOptionsFromSupergraphSdl } from '@graphql-tools/federation'
import { stitchSchemas } from '@graphql-tools/stitch'
import {
  type ConstDirectiveNode,
  type DocumentNode,
  type FieldDefinitionNode,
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
import { argumentOf, directiveNode, nameOf } from '../../schema/ast.ts'
import { type Composition, LOCAL, NO_KEY } from '../../schema/composition.ts'
import type { Graph } from '../../schema/graph.ts'
import type { Subgraph } from '../../schema/subgraphs/subgraph.ts'
import type { Execution } from '../execution.ts'
import { once } from '../streams/source.ts'
import { MOST_ENTITIES } from './fetched-field.ts'
import { callSubgraph, dataOf } from './subgraph-call.ts'

/** The context of the stitched schema's resolvers. Stitching keeps its loaders by it. */
export interface StitchContext {
  execution: Execution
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

/** One schema over the local SDL and all subgraphs. It has no guards, and hides nothing. */
export function stitch(graph: Graph, answerLocally: Answer): GraphQLSchema {
  const composition = graph.composition as Composition
  const options = getStitchingOptionsFromSupergraphSdl({ supergraphSdl: withLocalRequirements(graph, composition) })
  for (const subschema of options.subschemas) {
    const subgraph = composition.subgraphs.get(composition.graphs.get(subschema.name ?? '') ?? '')
    subschema.executor = executorOf(subgraph ? (delegated) => askSubgraph(subgraph, delegated) : answerLocally)
    subschema.batch = subgraph !== undefined
    if (subgraph?.merges) subschema.merge = subgraph.merges
    for (const merge of Object.values(subschema.merge ?? {})) {
      for (const entry of merge.entryPoints ?? [merge]) {
        // The library looks for this key among a type's fields, and so would never find it at hand.
        if (entry.selectionSet === `{ ${NO_KEY} }`) entry.selectionSet = undefined
        // The library tells keys apart by the `@key` alone, and not by what is required beside it.
        if (entry.key) entry.dataLoaderOptions = { cacheKeyFn: stringifyJson, maxBatchSize: MOST_ENTITIES }
      }
    }
  }
  return stitchSchemas(options)
}

/** The composer refuses a `@requires` on a type without a key, so the local SDL's are added to what it wrote. */
function withLocalRequirements({ fields }: Graph, { supergraph, graphs }: Composition): DocumentNode {
  const isLocal = (join: ConstDirectiveNode): boolean =>
    nameOf(join) === 'join__field' && graphs.get(String(argumentOf(join, 'graph'))) === LOCAL

  function withRequirement(typeName: string, field: FieldDefinitionNode): FieldDefinitionNode {
    const requires = fields.get(`${typeName}.${nameOf(field)}`)?.requires
    if (!requires) return field
    const { arguments: more = [] } = directiveNode('', {
      requires: print(requires).slice(1, -1).trim().replace(/\s+/g, ' '),
    })
    const directives = field.directives?.map((join) =>
      isLocal(join) ? { ...join, arguments: [...(join.arguments ?? []), ...more] } : join,
    )
    return { ...field, directives }
  }
  // The library changes the nodes that it is given.
  return visit(structuredClone(supergraph), {
    ObjectTypeDefinition: (type) => ({
      ...type,
      fields: type.fields?.map((field) => withRequirement(nameOf(type), field)),
    }),
  })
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

/** A client's other directives are Weft's to act on, and a subgraph may not know them. */
const SENT_DIRECTIVES = ['skip', 'include']

async function askSubgraph({ upstream }: Subgraph, delegated: Delegated): Promise<Fields> {
  const { document, operation, rootKeys, variables, execution } = delegated
  const used = new Set<string>()
  const bare = visit(document, {
    Directive: (node) => (SENT_DIRECTIVES.includes(nameOf(node)) ? undefined : null),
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
