import type FindMyWay from 'find-my-way'
import { messageOf, WeftError } from '../../core/errors.ts'
import type { Site } from '../../core/options/site.ts'
import { errorReply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestHandler } from '../bff.ts'
import { RESERVED_PATHS } from './options.ts'

export interface Route {
  path: string
  host: string | undefined
  methods: readonly string[]
  allowsAnonymous: boolean
  /** The route's action behind its whole pipeline. */
  handle: RequestHandler
  site: Site
}

type Tree = FindMyWay.Instance<FindMyWay.HTTPVersion.V1>

const NO_ROUTE = new WeftError('NOT_FOUND', 'No route has this path.')

/** Hands each request to the most specific route that takes it. */
export async function createRouter(routes: readonly Route[]): Promise<RequestHandler> {
  if (routes.length === 0) return async (request) => errorReply(NO_ROUTE, request)

  const { default: findMyWay } = await import('find-my-way')
  // The limit on headers already bounds a path, and the query has been taken off.
  const tree = findMyWay({ ignoreTrailingSlash: true, maxParamLength: Number.MAX_SAFE_INTEGER })
  const methods = new Set<FindMyWay.HTTPMethod>()
  for (const route of routes) for (const method of add(tree, route)) methods.add(method)

  const hasHosts = routes.some(({ host }) => host)

  return async (request) => {
    const where = hasHosts ? { host: request.host.toLowerCase().replace(/\.?(:\d*)?$/, '') } : undefined
    const found = tree.find(request.method as FindMyWay.HTTPMethod, request.path, where)
    if (!found)
      return errorReply(
        whyUnrouted(
          request,
          [...methods].filter((method) => tree.find(method, request.path, where)),
        ),
        request,
      )
    const route: Route = found.store
    request.params = found.params
    request.allowsAnonymous = route.allowsAnonymous
    return route.handle(request)
  }
}

function add(tree: Tree, route: Route): FindMyWay.HTTPMethod[] {
  const methods = [
    ...new Set(route.methods.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method))),
  ] as FindMyWay.HTTPMethod[]
  const constraints = route.host ? { host: route.host } : {}
  if (RESERVED_PATHS.includes(route.path.replace(/\/$/, '')))
    route.site.at('path').error(`${route.path} is one of Weft's own paths`)
  try {
    for (const method of methods) {
      const rival: Route | undefined = tree.findRoute(method, route.path.replace(/(.)\/$/, '$1'), constraints)?.store
      if (rival) {
        const { file, line } = rival.site.place
        throw new Error(`${method} ${rival.path} at ${file}${line ? `:${line}` : ''} takes the same requests`)
      }
      tree.on(method, route.path, { constraints }, () => undefined, route)
    }
  } catch (error) {
    route.site.at('path').error(`cannot add this route: ${messageOf(error)}`)
  }
  return methods
}

function whyUnrouted({ path }: ServedRequest, allowed: readonly string[]): WeftError {
  if (allowed.length > 0) return methodNotAllowed(allowed)
  try {
    decodeURI(path)
    return NO_ROUTE
  } catch {
    return new WeftError('BAD_USER_INPUT', 'The path is not correctly percent-encoded.')
  }
}

export function methodNotAllowed(allowed: readonly string[], message?: string): WeftError {
  const allow = allowed.join(', ')
  return new WeftError('METHOD_NOT_ALLOWED', message ?? `This path takes ${allow}.`, { headers: { allow } })
}
