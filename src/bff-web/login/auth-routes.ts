import { NO_CREDENTIALS } from '../../core/policy.ts'
import { errorReply, jsonReply, type Reply } from '../../core/reply.ts'
import { methodNotAllowed, noRoute } from '../../server/routes/router.ts'
import { finishLogin, startLogin } from './log-in.ts'
import { logOut, logOutByIssuer } from './log-out.ts'
import { BACK_CHANNEL_PATH } from './options.ts'
import type { AuthRoute, LoginParts, Visit } from './parts.ts'
import { endOf, LOGIN_ENDED } from './session.ts'

/** It is no use of the login, so a page that asks on a timer does not keep that alive. */
const showSession: AuthRoute = async ({ request, key }, { options, cookies, sessions }) => {
  if (key === undefined) throw NO_CREDENTIALS
  const found = await sessions.find(key)
  if (!found) {
    cookies.remove(request, cookies.session)
    throw LOGIN_ENDED
  }
  return jsonReply(200, {
    claims: found.identity.claims,
    expiresAt: new Date(endOf(found.session, options)).toISOString(),
  })
}

const ROUTES = new Map<string, [method: string, route: AuthRoute]>([
  ['/auth/login', ['GET', startLogin]],
  ['/auth/callback', ['GET', finishLogin]],
  ['/auth/session', ['GET', showSession]],
  ['/auth/logout', ['POST', logOut]],
  [BACK_CHANNEL_PATH, ['POST', logOutByIssuer]],
])

/** Answers all below `/auth/`. */
export async function serveAuthRoute(visit: Visit, parts: LoginParts): Promise<Reply> {
  const { request } = visit
  const path = request.path.replace(/\/$/, '')
  const [method, route] = ROUTES.get(path) ?? []
  if (!method || !route) return noRoute(request)
  request.builtInRoute = path
  request.replyHeaders['cache-control'] = 'no-store'
  if (request.method !== method) return errorReply(methodNotAllowed([method]), request)
  return route(visit, parts).catch((error: unknown) => errorReply(error, request))
}
