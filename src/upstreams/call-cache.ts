import { digest } from '../core/digest.ts'
import { callerKey } from '../core/identity.ts'
import type { Outcome } from '../core/outcome.ts'
import type { ServedRequest } from '../core/request.ts'
import type { CacheStore } from '../store/store.ts'
import type { CachePolicy } from './cache-policy.ts'
import { CachedRead, type Flights, type Reading } from './cached-read.ts'
import { fingerprint, type Message } from './call.ts'

/** One upstream's part of the cache. It holds whole results, and the rows of single keys of a batch. */
export class CallCache {
  readonly #store: CacheStore
  readonly #url: string
  readonly #flights: Flights = new Map()

  constructor(store: CacheStore, url: string) {
    this.#store = store
    this.#url = url
  }

  /** The key is the whole message and, under `USER`, the caller. */
  keyOf(message: Message, { scope, id }: CachePolicy, request: ServedRequest): string {
    const owner = scope === 'USER' ? callerKey(request) : 'public'
    return `call:${digest(JSON.stringify([this.#url, owner, id, fingerprint(message)]))}`
  }

  /** The value of each key: from the cache, from a call that is under way for another request, or from a new one. */
  read<Value extends object>(keys: readonly string[], reading: Reading<Value>): Outcome<Value>[] {
    return new CachedRead(this.#store, this.#flights, reading).start(keys)
  }
}
