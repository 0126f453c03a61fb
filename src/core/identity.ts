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
  /** The consumer whose credential the request has: the caller itself, or the application that a user comes through. */
  consumer?: Consumer | undefined
}

/** The `issuer` of a caller that is a consumer itself. */
export const CONSUMERS = 'weft:consumers'

interface Consumer {
  id: string
  username: string
  customId: string | null
  groups: readonly string[]
}

/** Tells callers apart. Where nothing names the caller, all its claims do, so that two are never taken for one. */
export function identityKey(identity: Identity | undefined): string {
  if (!identity) return 'anonymous'
  const { kind, issuer, claims } = identity
  const application = kind === 'app' ? (claims.client_id ?? claims.azp) : undefined
  return stringifyJson([kind, issuer, claims.sub ?? application ?? claims])
}

/** Tells apart all whom a backend could tell apart, for what is kept of its replies. */
export function callerKey({
  identity,
  vouchedFor,
}: {
  identity: Identity | undefined
  vouchedFor?: string | undefined
}): string {
  return `${identityKey(identity)} ${identity?.consumer?.id} ${vouchedFor}`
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
