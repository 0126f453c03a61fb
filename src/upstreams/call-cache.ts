import { digest } from '../core/digest.ts'
import { identityKey } from '../core/identity.ts'
import { parseJson, stringifyJson } from '../core/json.ts'
import type { ServedRequest } from '../core/request.ts'
import type { CacheStore } from '../store/store.ts'
import { type CachePolicy, fingerprint, type Message } from './call.ts'

/** One upstream's part of the cache. It holds whole results, and the rows of single keys of a batch. */
export class CallCache {
  readonly #store: CacheStore
  readonly #url: string

  constructor(store: CacheStore, url: string) {
    this.#store = store
    this.#url = url
  }

  /** The key is the whole message and, under `USER`, the caller. `part` names what is kept, if not the whole result. */
  keyOf(message: Message, { scope, ttl }: CachePolicy, request: ServedRequest, part: string = ''): string {
    const owner = scope === 'USER' ? identityKey(request.identity) : 'public'
    return `call:${digest(JSON.stringify([this.#url, owner, ttl, part, fingerprint(message)]))}`
  }

  /** The value of each key, or `undefined` where there is none. */
  async read(keys: readonly string[], request: ServedRequest): Promise<unknown[]> {
    const entries = await this.#store.get(keys)
    return entries.map((entry) => {
      if (!entry) return undefined
      request.freshness?.until(entry.expiresAt)
      return parseJson(entry.value)
    })
  }

  write(key: string, value: unknown, { ttl }: CachePolicy, request: ServedRequest): void {
    const expiresAt = Date.now() + ttl
    this.#store.set(key, { value: stringifyJson(value), expiresAt })
    request.freshness?.until(expiresAt)
  }
}
