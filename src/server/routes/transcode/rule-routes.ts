import { isReservedPath } from '../options.ts'
import { compareSpecificity, keyOfPattern, type PathPattern, patternOfPath } from '../path-pattern.ts'
import { ANY_METHOD, type FindRoute, methodsTaken, type Route, tieWith } from '../route.ts'
import { matchTemplate, splitPath } from './path-template.ts'

interface Ranked {
  route: Route
  pattern: PathPattern
  /** Lower for a route that names its method more exactly. */
  looseness: number
}

/**
 * Adds the routes of gRPC rules to those that `findByPath` knows. The tree of the others cannot hold them: it knows no
 * verb, no `**` that takes nothing or has more after it, and no difference between `:` and `%3A`.
 */
export function withRuleRoutes(findByPath: FindRoute, routes: readonly Route[]): FindRoute {
  if (!routes.some(({ rule }) => rule)) return findByPath
  const ranks = new Map(routes.map((route) => [route, rank(route)]))
  checkRules([...ranks.values()])
  const candidates = [...ranks.values()].sort(compare).flatMap((ranked) => {
    const { rule } = ranked.route
    return rule ? { ...ranked, template: rule.template, methods: new Set(methodsTaken(ranked.route)) } : []
  })

  return (method, path, host) => {
    const byPath = findByPath(method, path, host)
    const segments = isReservedPath(path) ? undefined : splitPath(path)
    if (!segments) return byPath
    for (const candidate of candidates) {
      const { route, methods, template } = candidate
      if (!methods.has(method) && !methods.has(ANY_METHOD)) continue
      const params = (route.host ?? host) === host && matchTemplate(template, segments)
      if (!params) continue
      const rival = byPath && ranks.get(byPath.route)
      return rival && compare(rival, candidate) < 0 ? byPath : { route, params }
    }
    return byPath
  }
}

function rank(route: Route): Ranked {
  const { rule, path, methods } = route
  // A route for HEAD comes before one that takes it along with GET.
  const looseness = rule?.method === ANY_METHOD ? 2 : Number(methods.includes('GET'))
  return { route, pattern: rule?.template ?? patternOfPath(path), looseness }
}

/** By path, then host, then method. */
function compare(a: Ranked, b: Ranked): number {
  const byHost = Number(!a.route.host) - Number(!b.route.host)
  return compareSpecificity(a.pattern, b.pattern) || byHost || a.looseness - b.looseness
}

/** Reports each rule that has one of Weft's paths, or ties with another route. */
function checkRules(all: readonly Ranked[]): void {
  const owners = new Map<string, Route>()
  const rulesLast = all.toSorted((a, b) => Number(Boolean(a.route.rule)) - Number(Boolean(b.route.rule)))
  for (const { route, pattern } of rulesLast) {
    const { rule, path, host, site } = route
    const refuse = (why: string): void =>
      rule && site.at('transcode').error(`cannot serve ${rule.method} ${path} of ${rule.rpc}: ${why}`)
    if (isReservedPath(path)) refuse("that is one of Weft's own paths")
    for (const method of route.methods) {
      const key = JSON.stringify([method, rule?.method === ANY_METHOD, host, keyOfPattern(pattern)])
      const rival = owners.get(key)
      if (rival) refuse(tieWith(rival, method))
      else owners.set(key, route)
    }
  }
}
