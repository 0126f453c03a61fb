import { dropConnectionOptions, mediaTypeOf } from '../../core/headers.ts'
import type { Identity } from '../../core/identity.ts'
import type { InFlight } from '../../core/in-flight.ts'
import type { Logger } from '../../core/logger.ts'
import { isWhole, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestLayer } from '../../pipeline/filter.ts'
import { markPrivate } from '../../pipeline/private-reply.ts'
import type { RequestHandler } from '../../server/bff.ts'
import { FOREIGN_PAGE } from '../../server/foreign-page.ts'
import type { Store } from '../../store/store.ts'
import { cookieCounts, isForeignWrite } from '../cross-site.ts'
import { serveAuthRoute } from './auth-routes.ts'
import { Cookies, dropOwnCookies, takeOwnCookies } from './cookies.ts'
import { hideToken } from './hide-token.ts'
import { Issuer } from './issuer.ts'
import { OpenLogins } from './open-logins.ts'
import { AUTH_PREFIX, type LoginOptions } from './options.ts'
import { Refresher } from './refresher.ts'
import { LOGIN_ENDED } from './session.ts'
import { type Found, Sessions } from './sessions.ts'

export interface LoginSurroundings {
  bff: string
  store: Store
  log: Logger
  inFlight: InFlight
}

/** Serves `/auth/*`, and offers every other request's login to `auth`. */
export function loginLayer(
  options: LoginOptions,
  origins: ReadonlySet<string>,
  { bff, store, log, inFlight }: LoginSurroundings,
): RequestLayer {
  const cookies = new Cookies(bff, options.publicUrl)
  const sessions = new Sessions(store.expiring, bff, options)
  const issuer = new Issuer(options, log)
  const refresher = new Refresher({ sessions, issuer, records: store.expiring, inFlight })
  const openLogins = new OpenLogins(sessions)
  const parts = { options, origins, cookies, sessions, issuer, inFlight }

  async function use(request: ServedRequest, key: string): Promise<Found | undefined> {
    if (isForeignWrite(request, origins)) throw FOREIGN_PAGE
    const found = await sessions.find(key)
    if (!found) return undefined
    await sessions.markUsed(found)
    return refresher.withGoodToken(found)
  }

  async function withLogin(request: ServedRequest, key: string, next: RequestHandler): Promise<Reply> {
    const outcome: { using?: Promise<Found | undefined>; found?: Found; hasEnded?: boolean } = {}
    async function login(asking: ServedRequest): Promise<Identity> {
      outcome.using ??= request.deadline.race(use(request, key))
      const found = await outcome.using
      if (asking === request) Object.assign(outcome, { found, hasEnded: !found })
      if (!found) throw LOGIN_ENDED
      dropConnectionOptions(asking.headers)
      asking.token = found.session.grant.accessToken
      asking.headers.authorization = `Bearer ${asking.token}`
      return found.identity
    }
    request.login = login

    const reply = await next(request)
    dropOwnCookies(reply, request)
    if (outcome.hasEnded) cookies.remove(request, cookies.session)
    if (outcome.found) {
      request.replyHeaders.vary = [request.replyHeaders.vary ?? [], 'Cookie'].flat()
      if (request.route?.proxied) markPrivate(reply)
      hideToken(reply, request, outcome.found.session.grant.accessToken)
      if (isEndless(reply)) openLogins.watch(key, request.deadline)
    }
    return reply
  }

  return async (request, next) => {
    const sent = takeOwnCookies(request.headers)
    const id = sent.get(cookies.session)
    const key = id && cookieCounts(request, origins) ? sessions.keyOf(id) : undefined
    if (request.path.startsWith(AUTH_PREFIX)) return serveAuthRoute({ request, sent, key }, parts)
    if (key !== undefined && !request.headers.authorization) return withLogin(request, key, next)
    const reply = await next(request)
    dropOwnCookies(reply, request)
    return reply
  }
}

function isEndless({ status, headers, body = '' }: Reply): boolean {
  return !isWhole(body) && (status === 101 || mediaTypeOf(headers) === 'text/event-stream')
}
