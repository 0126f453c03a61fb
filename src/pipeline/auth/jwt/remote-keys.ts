import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose'
import { Agent, request } from 'undici'
import { WeftError } from '../../../core/errors.ts'
import type { Logger } from '../../../core/logger.ts'
import { property } from '../../../core/values.ts'

const MAX_AGE_MS = 10 * 60_000
const REFETCH_PAUSE_MS = 5000
/** With no keys at all, nobody can get in, so the next try comes sooner. */
const FIRST_FETCH_PAUSE_MS = 1000
const FETCH_TIMEOUT_MS = 5000
const LARGEST_DOCUMENT = 1024 * 1024

const NO_KEYS = new WeftError('UPSTREAM_UNAVAILABLE', 'The keys to check tokens with cannot be fetched.', {
  headers: { 'retry-after': '1' },
})

/**
 * An issuer's signing keys, from `jwksUrl` or by discovery. jose's own remote key set is not used, because it fails
 * valid tokens when a refresh fails, and does not pause between fetches that fail.
 */
export function remoteKeys(source: { jwksUrl: string | undefined; issuer: string }, log: Logger): JWTVerifyGetKey {
  let keys: JWTVerifyGetKey | undefined
  let fetchedAt = 0
  let nextFetchAt = 0
  let fetching: Promise<void> | undefined

  async function fetchKeys(): Promise<void> {
    const isFirst = !keys
    try {
      keys = createLocalJWKSet((await fetchJson(source.jwksUrl ?? (await discover(source.issuer)))) as JSONWebKeySet)
      fetchedAt = Date.now()
    } catch (err) {
      log.error({ issuer: source.issuer, err }, 'cannot fetch signing keys')
    }
    if (!isFirst) nextFetchAt = Date.now() + REFETCH_PAUSE_MS
    else if (!keys) nextFetchAt = Date.now() + FIRST_FETCH_PAUSE_MS
    fetching = undefined
  }

  /** It never rejects, and does nothing during a pause. The last good keys stay. */
  function refresh(): Promise<void> | undefined {
    if (Date.now() >= nextFetchAt) fetching ??= fetchKeys()
    return fetching
  }

  return async (header, token) => {
    const hadKeys = keys !== undefined
    if (!hadKeys) await refresh()
    else if (Date.now() - fetchedAt > MAX_AGE_MS) void refresh()
    if (!keys) throw NO_KEYS
    try {
      return await keys(header, token)
    } catch (error) {
      if (!hadKeys || !(error instanceof errors.JWKSNoMatchingKey)) throw error
      await refresh()
      return keys(header, token)
    }
  }
}

/** OpenID Connect Discovery 1.0, section 4. */
async function discover(issuer: string): Promise<string> {
  const metadata = await fetchJson(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`)
  const named = property(metadata, 'issuer')
  if (named !== issuer) throw new Error(`the discovery document is that of the issuer ${JSON.stringify(named)}`)
  return keysUrlIn(metadata, issuer)
}

/** Whoever can change the keys on their way can sign any token. */
export function keysUrlIn(metadata: unknown, issuer: string): string {
  const url = property(metadata, 'jwks_uri')
  if (typeof url !== 'string') throw new Error('the discovery document has no jwks_uri')
  if (/^https:/i.test(issuer) && !/^https:/i.test(url)) throw new Error('the jwks_uri of an https issuer must be https')
  return url
}

/** Keys are fetched minutes apart, so no connection is kept. */
async function fetchJson(url: string): Promise<unknown> {
  const agent = new Agent({ maxResponseSize: LARGEST_DOCUMENT })
  try {
    const { statusCode, body } = await request(url, {
      dispatcher: agent,
      headers: { accept: 'application/json, application/jwk-set+json', 'user-agent': 'weft' },
      signal: AbortSignal.timeout(FETCH_TIMEOUT_MS),
    })
    if (statusCode === 200) return await body.json()
    await body.dump()
    throw new Error(`${new URL(url).pathname} answered with status ${statusCode}`)
  } finally {
    await agent.destroy()
  }
}
