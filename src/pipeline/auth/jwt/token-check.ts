import { errors, type JWTVerifyGetKey, type JWTVerifyOptions, type JWTVerifyResult, jwtVerify } from 'jose'
import { WeftError } from '../../../core/errors.ts'
import type { Logger } from '../../../core/logger.ts'
import { property } from '../../../core/values.ts'
import { CLOCK_SKEW_SECONDS, EXPIRED, INVALID, isForBearers } from '../credentials.ts'

const SYMMETRIC = ['HS256', 'HS384', 'HS512']
const ASYMMETRIC = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519']

export const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout'

interface Rules extends Pick<JWTVerifyOptions, 'issuer' | 'audience'> {
  keys: JWTVerifyGetKey
  /** A public key must never be taken for a shared secret. */
  isSymmetric: boolean
}

/** Checks a token's signature and claims, and gives the time of its expiry in milliseconds. It rejects with a coded error. */
export async function checkToken(token: string, { keys, isSymmetric, ...names }: Rules, log: Logger): Promise<number> {
  const algorithms = isSymmetric ? SYMMETRIC : ASYMMETRIC
  const rules = { ...names, algorithms, requiredClaims: ['exp'], clockTolerance: CLOCK_SKEW_SECONDS }
  const verified = await verify(token, keys, rules).catch((error: unknown) => {
    if (error instanceof WeftError) throw error
    log.debug({ err: error }, 'token refused')
    throw error instanceof errors.JWTExpired ? EXPIRED : INVALID
  })
  const { exp = 0, iat = 0 } = verified.payload
  const now = Date.now() / 1000
  if (exp <= now) throw EXPIRED
  if (iat > now + CLOCK_SKEW_SECONDS || !mayGiveAccess(verified)) throw INVALID
  return exp * 1000
}

/**
 * An issuer signs other kinds of token with the same keys (RFC 8725, section 3.12). The `at+jwt` of RFC 9068 cannot be
 * required, since many issuers write `JWT` or no type at all.
 */
function mayGiveAccess({ protectedHeader, payload }: JWTVerifyResult): boolean {
  const type = String(protectedHeader.typ).toLowerCase().replace('application/', '')
  const isOtherType = type.endsWith('+jwt') && type !== 'at+jwt'
  return !isOtherType && !property(payload.events, LOGOUT_EVENT) && isForBearers(payload)
}

/** A token that names no key may fit several in the set. jose leaves trying them to its caller. */
async function verify(token: string, keys: JWTVerifyGetKey, rules: JWTVerifyOptions): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(token, keys, rules)
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
    for await (const key of error) {
      const result = await jwtVerify(token, key, rules).catch(() => undefined)
      if (result) return result
    }
    throw error
  }
}
