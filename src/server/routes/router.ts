import { WeftError } from '../../core/errors.ts'
import { errorReply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestHandler } from '../bff.ts'
import { pathRoutes } from './path-routes.ts'
import { methodsTaken, type Route } from './route.ts'
import { withRuleRoutes } from './transcode/rule-routes.ts'

const NO_ROUTE = new WeftError('NOT_FOUND', 'No route has this path.')

export const noRoute: RequestHandler = async (request) => errorReply(NO_ROUTE, request)

/** Hands each request to the most specific route that takes it. */
export async function createRouter(routes: readonly Route[]): Promise<RequestHandler> {
  if (routes.length === 0) return noRoute

  const find = withRuleRoutes(await pathRoutes(routes.filter(({ rule }) => !rule)), routes)
  const methods = [...new Set(routes.flatMap(methodsTaken))]
  const hasHosts = routes.some(({ host }) => host)

  return async (request) => {
    const host = hasHosts ? hostOf(request) : undefined
    const found = find(request.method, request.path, host)
    if (!found) {
      const allowed = methods.filter((method) => find(method, request.path, host))
      return errorReply(whyUnrouted(request, allowed), request)
    }
    request.params = found.params
    request.allowsAnonymous = found.route.allowsAnonymous
    return found.route.handle(request)
  }
}

/** As a route's `host` is written. */
export function hostOf({ host }: ServedRequest): string {
  return host.toLowerCase().replace(/\.?(:\d*)?$/, '')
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
