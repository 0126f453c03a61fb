import { WeftError } from '../../core/errors.ts'
import { errorReply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestHandler } from '../bff.ts'
import { meets } from './match.ts'
import { isReservedPath } from './options.ts'
import { type PathMatcher, pathMatcher } from './path-matcher.ts'
import { PrefixIndex } from './prefix-index.ts'
import { decidingHeaders, type Ranked, rankRoutes } from './ranking.ts'
import { ANY_METHOD, methodsTaken, type Route } from './route.ts'

const NO_ROUTE = new WeftError('NOT_FOUND', 'No route has this path.')
const BADLY_ENCODED = new WeftError('BAD_USER_INPUT', 'The path is not correctly percent-encoded.')

export const noRoute: RequestHandler = async (request) => errorReply(NO_ROUTE, request)

interface Entry extends Ranked {
  /** `undefined` for a route that takes any. */
  methods: readonly string[] | undefined
  capture: PathMatcher
  vary: string
}

/** Hands each request to the most specific route that takes it. */
export function createRouter(routes: readonly Route[]): RequestHandler {
  if (routes.length === 0) return noRoute
  const index = indexOf(routes)
  const hasHosts = routes.some(({ host }) => host)

  return (request) => {
    const { method, path, replyHeaders } = request
    if (!isWellEncoded(path)) return Promise.resolve(errorReply(BADLY_ENCODED, request))
    const host = hasHosts ? hostOf(request) : undefined
    const candidates = isReservedPath(path) ? [] : index.candidatesFor(path)
    const isFor = ({ route }: Entry): boolean =>
      (route.host ?? host) === host && route.match.every((condition) => meets(request, condition))

    for (const entry of candidates) {
      const params = (entry.methods?.includes(method) ?? true) && isFor(entry) && entry.capture(path)
      if (!params) continue
      if (entry.vary) replyHeaders.vary = [replyHeaders.vary ?? [], entry.vary].flat()
      request.params = params
      request.allowsAnonymous = entry.route.allowsAnonymous
      request.route = entry.route
      return entry.route.handle(request)
    }
    const others = candidates.filter((entry) => isFor(entry) && entry.capture(path))
    const allowed = [...new Set(others.flatMap(({ methods = [] }) => methods))].sort()
    return Promise.resolve(errorReply(allowed.length > 0 ? methodNotAllowed(allowed) : NO_ROUTE, request))
  }
}

function indexOf(routes: readonly Route[]): PrefixIndex<Entry> {
  const ranked = rankRoutes(routes)
  const withConditions = ranked.filter(({ route }) => route.match.length > 0)
  const index = new PrefixIndex<Entry>()
  for (const one of ranked) {
    const { route } = one
    const capture = pathMatcher(route)
    const methods = route.methods.includes(ANY_METHOD) ? undefined : methodsTaken(route)
    if (capture) index.add({ ...one, methods, capture, vary: decidingHeaders(one, withConditions).join(', ') })
  }
  return index
}

function isWellEncoded(path: string): boolean {
  try {
    return !path.includes('%') || decodeURIComponent(path) !== ''
  } catch {
    return false
  }
}

/** As a route's `host` is written. */
export function hostOf({ host }: ServedRequest): string {
  return host.toLowerCase().replace(/\.?(:\d*)?$/, '')
}

export function methodNotAllowed(allowed: readonly string[], message?: string): WeftError {
  const allow = allowed.join(', ')
  return new WeftError('METHOD_NOT_ALLOWED', message ?? `This path takes ${allow}.`, { headers: { allow } })
}
