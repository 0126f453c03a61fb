import { type DocumentNode, type GraphQLSchema, validateSchema } from 'graphql'
import type { Site } from '../core/options/site.ts'
import type { Policies } from '../core/policy.ts'
import { loadCode } from '../resolvers/code/resolver-map.ts'
import { Resolvers } from '../resolvers/executable.ts'
import { describeGraph, type Graph } from '../schema/graph.ts'
import { placeOfError } from '../schema/graphql-files.ts'
import { BUILT_IN_SCALARS } from '../schema/scalars.ts'
import { readSdl } from '../schema/sdl.ts'
import { viewOf } from '../schema/view.ts'
import { wireEnumValues } from '../schema/wire.ts'
import type { Upstreams } from '../upstreams/upstream.ts'
import type { LoadedConfig } from './config/load-config.ts'

/** One BFF's part of the graph. */
export interface BffGraph {
  sdl: DocumentNode
  schema: GraphQLSchema
  /** The directives in it that can work only for a known caller. */
  needIdentity: Site[]
}

/** Reads the SDL and the resolvers. It gives a function that makes each BFF's part, where the graph is sound enough. */
export async function assembleGraph(
  loaded: LoadedConfig,
  upstreams: Upstreams,
  policies: Policies,
): Promise<(bff: string) => BffGraph | undefined> {
  const { config } = loaded
  const site = loaded.site.at('schema')
  const document = loaded.isDamaged('schema') ? undefined : readSdl(config.schema, site)
  if (!document) return () => undefined

  const code = await loadCode(config.resolvers, document, loaded.site.at('resolvers'))
  const leaves = {
    scalars: new Map([...BUILT_IN_SCALARS, ...code.scalars]),
    enumValues: new Map([...wireEnumValues(document, site.loading), ...code.enumValues]),
  }
  const isCodeBroken = code.isBroken || loaded.isDamaged('resolvers')
  const graph = describeGraph(document, { site, upstreams, policies, leaves, coded: code.fields, isCodeBroken })
  if (!graph) return () => undefined
  const resolvers = new Resolvers(graph, code, upstreams)
  const isSound = validateSchema(graph.schema).length === 0

  return (bff) => {
    const sdl = viewOf(graph.document, bff, loaded.namesUnder('bffs'), site.loading)
    if (!isSound) return undefined
    const schema = resolvers.executable(sdl)
    const errors = validateSchema(schema)
    for (const error of errors) site.problems.error(placeOfError(error, site.place), `${error.message} (BFF "${bff}")`)
    return errors.length === 0 ? { sdl, schema, needIdentity: identityUses(graph, schema) } : undefined
  }
}

function identityUses(graph: Graph, view: GraphQLSchema): Site[] {
  return [...graph.fields.values()].flatMap(({ parentType, field, access, memberAccess, binding }) => {
    const type = view.getType(parentType.name)
    if (!type || !('getFields' in type) || !type.getFields()[field.name]) return []
    const members = [...memberAccess].filter(([name]) => view.getType(name)).map(([, rule]) => rule)
    const readsClaims = binding?.dependencies.some(({ scope }) => scope === 'auth')
    return [access, ...members, readsClaims ? binding : undefined].flatMap((use) => use?.site ?? [])
  })
}
