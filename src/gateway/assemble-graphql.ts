import { stack } from '../core/handler.ts'
import type { Site } from '../core/options/site.ts'
import type { RequestLayer } from '../pipeline/filter.ts'
import { pipeline, type Stage } from '../pipeline/pipeline.ts'
import type { Operations } from '../resolvers/operations/operations.ts'
import type { ShippedOperations } from '../resolvers/operations/shipped.ts'
import type { RequestHandler } from '../server/bff.ts'
import { AutomaticQueries } from '../server/graphql/automatic-queries.ts'
import { Documents } from '../server/graphql/documents.ts'
import { graphqlEndpoint, graphqlEntrance } from '../server/graphql/endpoint.ts'
import { graphiql } from '../server/graphql/graphiql.ts'
import type { Shared } from './assemble-bff.ts'
import type { BffOptions } from './config/schema.ts'

interface Parts {
  name: string
  site: Site
  stages: readonly Stage[]
  operations: Operations
  shipped: ShippedOperations
  caching: RequestLayer
  /** What the profile puts between the pipeline and the action. */
  aroundAction: RequestLayer | undefined
}

/** All that stands behind one BFF's `/graphql`. */
export async function assembleGraphql(parts: Parts, options: BffOptions, shared: Shared): Promise<RequestHandler> {
  const { name, site, stages, operations, shipped, caching, aroundAction } = parts
  const { persistedOnly } = options
  if (persistedOnly && options.graphiql)
    site.at('graphiql').warn('with "persistedOnly", GraphiQL cannot read the schema, and runs only shipped operations')
  const hasGraphiql = options.graphiql ?? (shared.graphiql && !persistedOnly)

  const automatic = persistedOnly ? undefined : new AutomaticQueries(shared.filters.store, name)
  const documents = new Documents(operations, shipped.persisted, automatic)
  return stack(
    [hasGraphiql ? await graphiql() : undefined, caching, graphqlEntrance(documents)],
    pipeline(stages, stack([aroundAction], graphqlEndpoint(documents, shared.streams))),
  )
}
