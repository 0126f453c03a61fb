import { decodeJwt } from 'jose'
import { WeftError } from '../../core/errors.ts'
import { type Identity, namesOf } from '../../core/identity.ts'
import { type Fields, property, propertyAt } from '../../core/values.ts'
import type { LoginOptions } from './options.ts'

// These are stored, so a change to them needs a new version of the format. Times are milliseconds since the epoch.

/** What the issuer gave last. */
export interface Grant {
  accessToken: string
  refreshToken?: string | undefined
  grantedAt: number
  /** Of the access token. Absent where the issuer does not say. */
  expiresAt?: number | undefined
  scope: string
  /** Those of the ID token. */
  claims: Fields & { sub: string }
}

export interface Session {
  grant: Grant
  /** From the UserInfo endpoint, as of the login. */
  profile: Fields
  /** The issuer's own session. */
  sid?: string | undefined
  startedAt: number
  usedAt: number
  endsAt: number
  /** The keys of the same browser's earlier logins. Another tab may still use one, and a logout ends them all. */
  earlier: string[]
}

export const LOGIN_ENDED = new WeftError('UNAUTHENTICATED', 'The login has ended.', {
  headers: { 'www-authenticate': 'Bearer' },
})

/** When it ends however much it is used. */
export function latestEndOf({ grant, startedAt, endsAt }: Session, { lifetime }: LoginOptions): number {
  const tokensEndAt = grant.refreshToken === undefined ? grant.expiresAt : undefined
  return Math.min(endsAt, startedAt + lifetime, tokensEndAt ?? endsAt)
}

/** When it ends unless it is used. */
export function endOf(session: Session, options: LoginOptions): number {
  return Math.min(latestEndOf(session, options), session.usedAt + options.idle)
}

/** Many requests share it, so none may change it. Its `exp` ends their streams. */
export function identityOf(session: Session, options: LoginOptions): Identity {
  const { grant, profile } = session
  const claims: Fields = { ...profile, ...grant.claims, scope: grant.scope }
  claims.exp = Math.ceil(latestEndOf(session, options) / 1000)
  const rolesIn = (source: unknown): unknown =>
    property(source, options.rolesClaim) ?? propertyAt(source, options.rolesClaim.split('.'))
  return Object.freeze({
    kind: 'user',
    issuer: String(claims.iss),
    claims: Object.freeze(claims),
    roles: namesOf(rolesIn(claims) ?? rolesIn(claimsOfAccessToken(grant.accessToken))),
  })
}

/** It came straight from the issuer, so there is nothing to verify. An opaque token has none. */
export function claimsOfAccessToken(token: string): Fields {
  try {
    return decodeJwt(token)
  } catch {
    return {}
  }
}
