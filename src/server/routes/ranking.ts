import { compareConditions, compareText } from './match.ts'
import { isReservedPath } from './options.ts'
import { compareSpecificity, keyOfPattern, mayOverlap, type PathPattern, patternOfPath } from './path-pattern.ts'
import { ANY_METHOD, type Route } from './route.ts'

/** A route, with what decides between it and another that takes the same request. */
export interface Ranked {
  route: Route
  pattern: PathPattern
  /** Lower for a route that names its method more exactly. */
  looseness: number
}

/** Most specific first. The order depends on nothing but the routes themselves, and those that tie are reported. */
export function rankRoutes(routes: readonly Route[]): Ranked[] {
  const all = routes.map(rank)
  checkPaths(all)
  return all.sort(compare)
}

/** The order of `rankRoutes`, for showing. */
export function inMatchingOrder<Shown extends Route>(routes: readonly Shown[]): Shown[] {
  return routes
    .map(rank)
    .sort(compare)
    .map(({ route }) => route as Shown)
}

function rank(route: Route): Ranked {
  const { rule, path, methods } = route
  // A route for HEAD comes before one that takes it along with GET.
  const takesAny = rule?.method === ANY_METHOD || methods.includes(ANY_METHOD)
  return {
    route,
    pattern: rule?.template ?? patternOfPath(path),
    looseness: takesAny ? 2 : Number(!methods.includes('HEAD')),
  }
}

/** By path, then host, then method, then `match`. The rest only makes the order a fixed one. */
function compare(a: Ranked, b: Ranked): number {
  const isOpen = ({ looseness }: Ranked): number => Number(looseness === 2)
  return (
    compareSpecificity(a.pattern, b.pattern) ||
    Number(!a.route.host) - Number(!b.route.host) ||
    isOpen(a) - isOpen(b) ||
    compareConditions(a.route.match, b.route.match) ||
    a.looseness - b.looseness ||
    compareText(keyOfPattern(a.pattern), keyOfPattern(b.pattern))
  )
}

/** The headers that have a say in whether a request comes to this route, and so in its reply. */
export function decidingHeaders(ranked: Ranked, withConditions: readonly Ranked[]): string[] {
  const rivals = withConditions.filter(
    (other) => compare(other, ranked) <= 0 && mayOverlap(other.pattern, ranked.pattern),
  )
  const conditions = rivals.flatMap(({ route }) => route.match).filter(({ place }) => place === 'headers')
  return [...new Set(conditions.map(({ name }) => name))]
}

function checkPaths(all: readonly Ranked[]): void {
  const owners = new Map<string, Route>()
  const rulesLast = all.toSorted((a, b) => Number(Boolean(a.route.rule)) - Number(Boolean(b.route.rule)))
  for (const { route, pattern, looseness } of rulesLast) {
    const { path, host, methods, match } = route
    if (isReservedPath(path)) refuse(route, `${route.rule ? 'that' : path} is one of Weft's own paths`)
    const keyFor = (method: string): string =>
      JSON.stringify([method, looseness === 2, host, keyOfPattern(pattern), match])
    const taken = methods.find((method) => owners.has(keyFor(method)))
    if (taken) refuse(route, tieWith(owners.get(keyFor(taken)) as Route, taken))
    else for (const method of methods) owners.set(keyFor(method), route)
  }
}

function refuse({ rule, path, site }: Route, why: string): void {
  if (rule) site.at('transcode').error(`cannot serve ${rule.method} ${path} of ${rule.rpc}: ${why}`)
  else site.at('path').error(`cannot add this route: ${why}`)
}

function tieWith({ path, rule, site }: Route, method: string): string {
  const { file, line } = site.place
  const rival = [method === ANY_METHOD ? '' : `${method} `, path, rule ? ` of ${rule.rpc}` : ''].join('')
  return `${rival} at ${file}${line ? `:${line}` : ''} takes the same requests`
}
