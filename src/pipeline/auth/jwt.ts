import { LRUCache } from 'lru-cache'
import { type Identity, namesOf } from '../../core/identity.ts'
import { parseJson } from '../../core/json.ts'
import type { Logger } from '../../core/logger.ts'
import type { Site } from '../../core/options/site.ts'
import { property, propertyAt } from '../../core/values.ts'
import type { JwtOptions } from './jwt-options.ts'

export interface JwtVerifier {
  /** The identity in a token that was verified a moment ago, and is still good. */
  remembered(token: string): Identity | undefined
  /** Rejects with a coded error. */
  verify(token: string): Promise<Identity>
}

/** A verification costs more than a small request. A token is checked again this often, in case its key is withdrawn. */
const REMEMBER_MS = 60_000
const REMEMBERED_CHARACTERS = 8 * 1024 * 1024

export async function createJwtVerifier(
  options: JwtOptions,
  site: Site,
  log: Logger,
): Promise<JwtVerifier | undefined> {
  // Only a config with tokens waits for jose to load.
  const { compileTokenCheck } = await import('./token-check.ts')
  const check = compileTokenCheck(options, site, log)
  if (!check) return undefined

  const verified = new LRUCache<string, { identity: Identity; until: number }>({
    maxSize: REMEMBERED_CHARACTERS,
    sizeCalculation: (_entry, token) => token.length,
  })

  return {
    remembered(token) {
      const entry = verified.get(token)
      return entry && entry.until > Date.now() ? entry.identity : undefined
    },
    async verify(token) {
      const expiresAt = await check(token)
      const identity = identityIn(token, options.rolesClaim)
      verified.set(token, { identity, until: Math.min(expiresAt, Date.now() + REMEMBER_MS) })
      return identity
    },
  }
}

/** Reads the claims a second time, since jose would round a long numeric `sub` to that of another user. */
function identityIn(token: string, rolesClaim: string): Identity {
  const claims = parseJson(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()) as Record<string, unknown>
  const { sub, client_id: client, gty, iss } = claims
  const isApp = sub === undefined || sub === client || gty === 'client-credentials'
  const roles = namesOf(property(claims, rolesClaim) ?? propertyAt(claims, rolesClaim.split('.')))
  // Many requests share this object, so none may change it.
  return Object.freeze({
    kind: isApp ? 'app' : 'user',
    issuer: String(iss ?? ''),
    claims: Object.freeze(claims),
    roles,
  })
}
