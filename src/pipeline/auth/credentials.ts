import { WeftError } from '../../core/errors.ts'
import type { ServedRequest } from '../../core/request.ts'

export function invalidToken(message: string): WeftError {
  return new WeftError('UNAUTHENTICATED', message, { headers: { 'www-authenticate': 'Bearer error="invalid_token"' } })
}

const NOT_BEARER = invalidToken('The Authorization header must be "Bearer" and a token.')
const BEARER = /^bearer +/i

/** The token that a request carries, if any. It throws on credentials of another kind, which count as wrong ones. */
export function findToken(
  request: ServedRequest,
  places: { cookie?: string | undefined; query?: string | undefined },
): string | undefined {
  const { authorization, cookie } = request.headers
  // Some clients send an empty header while they are logged out.
  if (typeof authorization === 'string' && authorization !== '') {
    const scheme = BEARER.exec(authorization)
    if (!scheme) throw NOT_BEARER
    return authorization.slice(scheme[0].length)
  }
  const inCookie = places.cookie && typeof cookie === 'string' ? cookieValue(cookie, places.cookie) : undefined
  const inQuery = places.query ? request.query[places.query]?.toString() : undefined
  return inCookie || inQuery || undefined
}

function cookieValue(header: string, name: string): string | undefined {
  const pair = header.split(/; */).find((candidate) => candidate.startsWith(`${name}=`))
  return pair?.slice(name.length + 1).replace(/^"(.*)"$/, '$1')
}
