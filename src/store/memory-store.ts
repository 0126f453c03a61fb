import { LRUCache } from 'lru-cache'
import { SlidingWindow } from './sliding-window.ts'
import type { CacheEntry, CacheStore, LimitStore, Store } from './store.ts'
import { TokenBucket } from './token-bucket.ts'

const MOST_COUNTERS = 100_000
const CACHE_CHARACTERS = 64 * 1024 * 1024
const ENTRY_OVERHEAD = 200

/** State in this process. Where it is full, what was used longest ago goes first. */
export function memoryStore(): Store {
  return { limits: memoryLimits(), cache: memoryCache() }
}

function memoryLimits(): LimitStore {
  // A size, unlike `max`, allocates nothing until there is something to count.
  const counters = new LRUCache<string, SlidingWindow | TokenBucket>({
    maxSize: MOST_COUNTERS,
    sizeCalculation: () => 1,
  })
  return {
    take(key, rule) {
      let counter = counters.get(key)
      if (!counter) {
        counter = rule.algorithm === 'tokenBucket' ? new TokenBucket(rule) : new SlidingWindow(rule)
        counters.set(key, counter)
      }
      return counter.take(performance.now())
    },
  }
}

function memoryCache(): CacheStore {
  const entries = new LRUCache<string, CacheEntry>({
    maxSize: CACHE_CHARACTERS,
    maxEntrySize: CACHE_CHARACTERS / 8,
    sizeCalculation: ({ value }, key) => value.length + key.length + ENTRY_OVERHEAD,
  })
  return {
    async get(keys) {
      const now = Date.now()
      return keys.map((key) => {
        const entry = entries.get(key)
        if (!entry || entry.expiresAt > now) return entry
        entries.delete(key)
        return undefined
      })
    },
    set(key, entry) {
      entries.set(key, entry)
    },
  }
}
