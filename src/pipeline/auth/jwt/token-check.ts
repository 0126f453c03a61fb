import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose'
import { WeftError } from '../../../core/errors.ts'
import type { Logger } from '../../../core/logger.ts'
import { CLOCK_SKEW_SECONDS, EXPIRED, INVALID } from '../credentials.ts'

const SYMMETRIC = ['HS256', 'HS384', 'HS512']
const ASYMMETRIC = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519']

interface Rules extends Pick<JWTVerifyOptions, 'issuer' | 'audience'> {
  keys: JWTVerifyGetKey
  /** A public key must never be taken for a shared secret. */
  isSymmetric: boolean
}

/** Checks a token's signature and claims, and gives the time of its expiry in milliseconds. It rejects with a coded error. */
export async function checkToken(token: string, { keys, isSymmetric, ...names }: Rules, log: Logger): Promise<number> {
  const algorithms = isSymmetric ? SYMMETRIC : ASYMMETRIC
  const rules = { ...names, algorithms, requiredClaims: ['exp'], clockTolerance: CLOCK_SKEW_SECONDS }
  const { exp = 0, iat = 0 } = await verify(token, keys, rules).catch((error: unknown) => {
    if (error instanceof WeftError) throw error
    log.debug({ err: error }, 'token refused')
    throw error instanceof errors.JWTExpired ? EXPIRED : INVALID
  })
  const now = Date.now() / 1000
  if (exp <= now) throw EXPIRED
  if (iat > now + CLOCK_SKEW_SECONDS) throw INVALID
  return exp * 1000
}

/** A token that names no key may fit several in the set. jose leaves trying them to its caller. */
async function verify(token: string, keys: JWTVerifyGetKey, rules: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, rules)).payload
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
    for await (const key of error) {
      const result = await jwtVerify(token, key, rules).catch(() => undefined)
      if (result) return result.payload
    }
    throw error
  }
}
