import { WeftError } from '../../core/errors.ts'
import { type Identity, namesOf } from '../../core/identity.ts'
import type { ServedRequest } from '../../core/request.ts'
import { type Fields, isMissing, property, propertyAt } from '../../core/values.ts'

/** Tells who has sent one kind of credential, or gives `undefined` where there is none. It rejects a wrong one, and never throws. */
export type CredentialCheck = (request: ServedRequest) => Identity | undefined | Promise<Identity | undefined>

/** What a token has turned out to be. */
export interface Verified {
  identity: Identity
  /** When it must be checked again, in milliseconds since the epoch. */
  until: number
  /** For one whose credential can be withdrawn before that. */
  isUnchanged?: () => boolean
}

function invalidToken(message: string): WeftError {
  return new WeftError('UNAUTHENTICATED', message, { headers: { 'www-authenticate': 'Bearer error="invalid_token"' } })
}

export const EXPIRED = invalidToken('The token has expired.')
export const INVALID = invalidToken('The token is not valid.')

/** An issuer whose clock is a little ahead hands out tokens that are not valid yet. No such grace applies to expiry. */
export const CLOCK_SKEW_SECONDS = 5

/** Whether a token says that it is of such a kind. Issuers have no one claim for that. */
export function saysItIs(kind: RegExp, { token_type, token_use, typ }: Fields): boolean {
  return [token_type, token_use, typ].some((said) => typeof said === 'string' && kind.test(said))
}

/** `cnf` binds a token to a key or a certificate, and Weft checks no proof of either (RFC 9449, section 7.2). */
export function isForBearers(claims: Fields): boolean {
  return isMissing(claims.cnf) && !saysItIs(/^(refresh|offline|dpop$)/i, claims)
}

/** The caller that an issuer's claims describe. RFC 7662 lets `username` alone name a user. */
export function identityOf(claims: Fields, rolesClaim: string, issuer: unknown = claims.iss): Identity {
  const { sub, username, client_id: client, gty } = claims
  const isApp = (sub === undefined ? !username : sub === client) || gty === 'client-credentials'
  const roles = namesOf(property(claims, rolesClaim) ?? propertyAt(claims, rolesClaim.split('.')))
  // Many requests share this object, so none may change it.
  return Object.freeze({
    kind: isApp ? 'app' : 'user',
    issuer: String(issuer ?? ''),
    claims: Object.freeze(claims),
    roles,
  })
}
