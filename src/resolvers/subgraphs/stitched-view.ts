import {
  type DocumentNode,
  GraphQLError,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isObjectType,
  Kind,
  responsePathAsArray,
} from 'graphql'
import { toWeftError } from '../../core/errors.ts'
import { refusal } from '../../core/policy.ts'
import { type Fields, isPromise, property } from '../../core/values.ts'
import type { Access } from '../../schema/access.ts'
import { buildSchema, type Leaves } from '../../schema/build-schema.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'
import { ANY_JSON, BUILT_IN_SCALARS } from '../../schema/scalars.ts'
import type { Resolvers } from '../executable.ts'
import type { Execution } from '../execution.ts'
import type { Resolver, TypeResolver } from '../resolver.ts'
import { SubgraphFailure } from './failure.ts'
import { FALLBACK_NOTE, localSubschema } from './local-subschema.ts'
import { type StitchContext, stitch } from './stitch.ts'
import { type Pruned, withoutRefused } from './without-refused.ts'

/** One BFF's schema whose fields are resolved by stitching. */
export interface StitchedView {
  schema: GraphQLSchema
  /** Readies an execution to run `document` on it. */
  begin(execution: Execution, document: DocumentNode): void
}

/** What one execution on a stitched view keeps. */
export interface Stitching {
  context: StitchContext
  pruned: Pruned | undefined
}

const byTypename: TypeResolver = (value) => property(value, '__typename') as string | undefined

/** Stitches the graph, once. The function that it gives puts a BFF's view and the graph's guards in front of that. */
export function stitchedViews(graph: Graph, resolvers: Resolvers): (view: DocumentNode) => StitchedView {
  const stitched = stitch(graph, localSubschema(graph, resolvers))
  const descriptions = [...graph.fields.values()]
  const typeAccess = new Map(descriptions.flatMap(({ memberAccess }) => [...memberAccess]))
  const hasGuards = typeAccess.size > 0 || descriptions.some(({ access }) => access)

  return (view) => {
    const schema = buildSchema(view, leavesAsSent(graph.leaves))
    for (const type of Object.values(schema.getTypeMap())) {
      if (isAbstractType(type)) type.resolveType = byTypename
      if (!isObjectType(type) || !type.astNode) continue
      for (const field of Object.values(type.getFields())) {
        const description = graph.fields.get(`${type.name}.${field.name}`)
        if (description)
          field.resolve = resolvers.guarded(stitchedField(description, stitched), description, byTypename)
      }
    }

    function begin(execution: Execution, document: DocumentNode): void {
      const fails = (access: Access | undefined): boolean =>
        !!access && !!refusal(access.policy, execution.request.identity)
      const isRefused = (type: string, field: string): boolean =>
        fails(typeAccess.get(type)) || fails(graph.fields.get(`${type}.${field}`)?.access)
      execution.stitching = {
        context: { execution },
        pruned: hasGuards ? withoutRefused(document, schema, isRefused) : undefined,
      }
    }
    return { schema, begin }
  }
}

/** Values pass in the form that clients and services use. The local SDL's own forms exist only inside its subschema. */
function leavesAsSent({ scalars }: Leaves): Leaves {
  const builtIn = [...scalars].filter(([name, behaviour]) => behaviour === BUILT_IN_SCALARS.get(name))
  return {
    scalars: new Map(builtIn.map(([name, { serialize }]) => [name, { ...ANY_JSON, serialize }])),
    enumValues: new Map(),
  }
}

function stitchedField(description: FieldDescription, schema: GraphQLSchema): Resolver {
  const {
    field: { name },
    fallback,
    requires,
  } = description
  const parentType = schema.getType(description.parentType.name) as GraphQLObjectType | undefined
  const field = parentType?.getFields()[name]
  if (!parentType || !field) return () => null
  const required = requires?.selections.flatMap((node) => (node.kind === Kind.FIELD ? node.name.value : [])) ?? []
  const resolve = (field.resolve ??
    ((parent, _args, _context, { path }) => property(parent, String(path.key)))) as Delegate
  const source = field.subscribe ? firstEvent(field.subscribe as Delegate, resolve) : resolve

  return (parent, args, execution, info) => {
    const stitching = execution.stitching as Stitching
    // What was loaded before a write is out of date after it.
    if (parentType.name === 'Mutation') stitching.context = { execution }
    const { context, pruned } = stitching
    const fieldNodes = pruned ? info.fieldNodes.map((node) => pruned.fields.get(node.loc) ?? node) : info.fieldNodes
    const fragments = pruned?.fragments ?? info.fragments
    const value = source(parent, args, context, {
      ...info,
      schema,
      parentType,
      returnType: field.type,
      fieldNodes,
      fragments,
    })

    const settle = (found: unknown): unknown => {
      // A field that was worked out without what it requires would be wrong.
      const failure = [...required.map((needed) => property(parent, needed)), found].find(
        (part) => part instanceof Error,
      )
      if (failure) throw unwrapped(failure)
      if (fallback && property(parent, FALLBACK_NOTE + info.path.key)) {
        execution.degraded.push({ path: responsePathAsArray(info.path), served: 'fallback' })
      }
      return found
    }
    return isPromise(value) ? value.then(settle, settle) : settle(value)
  }
}

type Delegate = (parent: unknown, args: Fields, context: StitchContext, info: GraphQLResolveInfo) => unknown

/** Each event is a subscription of its own to stitching, so that nothing which it loaded for one is used for the next. */
function firstEvent(subscribe: Delegate, resolve: Delegate): Delegate {
  return async (parent, args, context, info) => {
    const events = await subscribe(parent, args, context, info)
    if (events instanceof Error) return events
    for await (const event of events as AsyncIterable<unknown>) return resolve(event, args, context, info)
    return null
  }
}

/** Stitching wraps the failure of an object that it wanted to merge, once for each field. Any other error is its own. */
function unwrapped(error: unknown): Error {
  let inner = error instanceof AggregateError ? error.errors[0] : error
  const isWrapped = inner instanceof GraphQLError
  while (inner instanceof GraphQLError && inner.originalError) inner = inner.originalError
  if (!(inner instanceof SubgraphFailure)) return toWeftError(inner)
  return isWrapped ? inner.ofParent() : inner
}
