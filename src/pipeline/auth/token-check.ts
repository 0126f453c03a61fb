import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose'
import { WeftError } from '../../core/errors.ts'
import type { Logger } from '../../core/logger.ts'
import type { Site } from '../../core/options/site.ts'
import { invalidToken } from './credentials.ts'
import { isWeakSecret, type JwtOptions } from './jwt-options.ts'
import { readPublicKey } from './public-key.ts'
import { remoteKeys } from './remote-keys.ts'

/** An issuer whose clock is a little ahead hands out tokens that are not valid yet. No such grace applies to expiry. */
const CLOCK_SKEW_SECONDS = 5

const SYMMETRIC = ['HS256', 'HS384', 'HS512']
const ASYMMETRIC = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519']

const EXPIRED = invalidToken('The token has expired.')
const INVALID = invalidToken('The token is not valid.')

/** Checks a token's signature and claims, and gives the time of its expiry in milliseconds. It rejects with a coded error. */
export type TokenCheck = (token: string) => Promise<number>

export function compileTokenCheck(options: JwtOptions, site: Site, log: Logger): TokenCheck | undefined {
  const keys = keysOf(options, site, log)
  if (!keys) return undefined
  const rules: JWTVerifyOptions = {
    issuer: options.issuer,
    audience: options.audience,
    algorithms: options.secret === undefined ? ASYMMETRIC : SYMMETRIC,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_SKEW_SECONDS,
  }

  return async (token) => {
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

function keysOf(
  { secret, publicKey, jwksUrl, issuer = '' }: JwtOptions,
  site: Site,
  log: Logger,
): JWTVerifyGetKey | undefined {
  if (secret !== undefined) {
    if (isWeakSecret(secret)) site.at('secret').warn('a secret of under 32 bytes can be guessed from a single token')
    site.problems.secrets.add(secret)
    const bytes = Buffer.from(secret)
    return () => bytes
  }
  if (publicKey === undefined) return remoteKeys({ jwksUrl, issuer }, log)
  const key = readPublicKey(publicKey, site.at('publicKey'))
  return key && (() => key)
}
