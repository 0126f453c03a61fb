import { stringifyJson } from './json.ts'

/** Who is calling, as a filter has verified it. */
export interface Identity {
  /** A person, or an application that acts for itself. */
  kind: 'user' | 'app'
  /** Who vouches for the caller. Two issuers may both have a `sub` of 1. */
  issuer: string
  claims: Readonly<Record<string, unknown>>
  /** What policies test as `roles`. Default: the `roles` claim. */
  roles?: readonly string[]
}

/** Tells callers apart. Where nothing names the caller, all its claims do, so that two are never taken for one. */
export function identityKey(identity: Identity | undefined): string {
  if (!identity) return 'anonymous'
  const { kind, issuer, claims } = identity
  const application = kind === 'app' ? (claims.client_id ?? claims.azp) : undefined
  return stringifyJson([kind, issuer, claims.sub ?? application ?? claims])
}

/** Reads a claim that issuers write either as a list or as words with spaces between them. */
export function wordsOf(claim: unknown): readonly string[] {
  if (typeof claim === 'string') return claim.split(' ')
  return Array.isArray(claim) ? claim : []
}

export function scopesOf({ claims }: Identity): readonly string[] {
  return wordsOf(claims.scope ?? claims.scp)
}

/** Reads a claim that is a list, or a single name, which may have spaces in it. */
export function namesOf(claim: unknown): readonly string[] {
  return typeof claim === 'string' ? [claim] : wordsOf(claim)
}

export function rolesOf(identity: Identity): readonly string[] {
  return identity.roles ?? namesOf(identity.claims.roles)
}
