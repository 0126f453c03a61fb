import type { Site } from '../../core/options/site.ts'
import type { TokenPlaces } from '../../pipeline/filter.ts'
import type { PreparedOperation } from '../../resolvers/operations/prepared-operation.ts'
import type { RequestHandler } from '../bff.ts'
import type { PathTemplate } from './transcode/path-template.ts'

export const ANY_METHOD = '*'

/** One path that a route serves, and what it does there. A `transcode` route has one for each rule. */
export interface Endpoint {
  path: string
  methods: readonly string[]
  /** Present where `path` is the template of a gRPC rule. `method` is the rule's own. */
  rule?: { rpc: string; method: string; template: PathTemplate }
  /** Present for an operation that fits the schema. */
  prepared?: PreparedOperation
  action: RequestHandler
}

export interface Route extends Omit<Endpoint, 'action'> {
  host: string | undefined
  allowsAnonymous: boolean
  /** Of each `auth` in its pipeline. */
  tokenPlaces: readonly TokenPlaces[]
  /** The route's action behind its whole pipeline. */
  handle: RequestHandler
  site: Site
}

/** Gives the most specific route that takes a request, and what its path captured. */
export type FindRoute = (
  method: string,
  path: string,
  host: string | undefined,
) => { route: Route; params: Record<string, string | undefined> } | undefined

/** The methods of the requests that a route takes. */
export function methodsTaken({ methods }: Pick<Route, 'methods'>): string[] {
  return [...new Set(methods.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method)))]
}

/** Why a route cannot be added beside `rival`. */
export function tieWith(rival: Route, method: string): string {
  const { file, line } = rival.site.place
  const rpc = rival.rule ? ` of ${rival.rule.rpc}` : ''
  return `${method} ${rival.path}${rpc} at ${file}${line ? `:${line}` : ''} takes the same requests`
}
