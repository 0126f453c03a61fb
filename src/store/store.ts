/** State that outlives a request. Every method may be asynchronous, so that the state can live in another process. */
export interface Store {
  readonly limits: LimitStore
  readonly cache: CacheStore
}

export type LimitRule =
  | { algorithm: 'slidingWindow'; limit: number; per: number }
  | { algorithm: 'tokenBucket'; limit: number; per: number; burst: number }

export interface LimitVerdict {
  allowed: boolean
  remaining: number
  /** Milliseconds until `remaining` next grows. */
  reset: number
}

export interface LimitStore {
  /** Decides on one request and, if it is allowed, counts it, in one atomic step. */
  take(key: string, rule: LimitRule): LimitVerdict | Promise<LimitVerdict>
}

export interface CacheEntry {
  /** Text, so that no request can change what another one reads. */
  value: string
  /** In milliseconds since the epoch. */
  expiresAt: number
}

export interface CacheStore {
  /** The entry of each key, in order, in one round trip. An expired one is `undefined`. */
  get(keys: readonly string[]): Promise<(CacheEntry | undefined)[]>
  /** A cache may drop an entry at any time, so nobody waits for this. */
  set(key: string, entry: CacheEntry): void
}
