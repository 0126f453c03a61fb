import type FindMyWay from 'find-my-way'
import { messageOf } from '../../core/errors.ts'
import { isReservedPath } from './options.ts'
import { type FindRoute, methodsTaken, type Route, tieWith } from './route.ts'

type Tree = FindMyWay.Instance<FindMyWay.HTTPVersion.V1>

/** Finds among the routes that have a `path` of their own. */
export async function pathRoutes(routes: readonly Route[]): Promise<FindRoute> {
  if (routes.length === 0) return () => undefined

  const { default: findMyWay } = await import('find-my-way')
  // The limit on headers already bounds a path, and the query has been taken off.
  const tree = findMyWay({ ignoreTrailingSlash: true, maxParamLength: Number.MAX_SAFE_INTEGER })
  for (const route of routes) add(tree, route)

  return (method, path, host) => {
    const found = tree.find(method as FindMyWay.HTTPMethod, path, host === undefined ? undefined : { host })
    return found ? { route: found.store, params: found.params } : undefined
  }
}

function add(tree: Tree, route: Route): void {
  const constraints = route.host ? { host: route.host } : {}
  if (isReservedPath(route.path)) route.site.at('path').error(`${route.path} is one of Weft's own paths`)
  try {
    for (const method of methodsTaken(route) as FindMyWay.HTTPMethod[]) {
      const rival: Route | undefined = tree.findRoute(method, route.path.replace(/(.)\/$/, '$1'), constraints)?.store
      if (rival) throw new Error(tieWith(rival, method))
      tree.on(method, route.path, { constraints }, () => undefined, route)
    }
  } catch (error) {
    route.site.at('path').error(`cannot add this route: ${messageOf(error)}`)
  }
}
