import { LRUCache } from 'lru-cache'
import type { LimitRule, LimitStore, LimitVerdict } from '../store.ts'
import { Leases } from './leases.ts'
import { Quota } from './quota.ts'
import { SlidingWindow } from './sliding-window.ts'
import { TokenBucket } from './token-bucket.ts'

const MOST_COUNTERS = 100_000

/** Counts in this process. Where it is full, the counter that was used longest ago goes. */
export class MemoryLimits implements LimitStore {
  // A size, unlike `max`, allocates nothing until there is something to count.
  readonly #counters = new LRUCache<string, object>({ maxSize: MOST_COUNTERS, sizeCalculation: () => 1 })

  take(key: string, rule: LimitRule, amount: number): LimitVerdict {
    const now = performance.now()
    switch (rule.algorithm) {
      case 'slidingWindow':
        return this.counter(key, () => new SlidingWindow(rule)).take(now, amount)
      case 'tokenBucket':
        return this.counter(key, () => new TokenBucket(rule)).take(now, amount)
      case 'quota':
        return this.counter(`${rule.endsAt}/${key}`, () => new Quota()).take(rule, amount)
      case 'concurrent':
        return this.counter(key, () => new Leases()).take(now, rule)
    }
  }

  release(key: string, lease: string): void {
    const leases = this.#counters.get(key) as Leases | undefined
    leases?.release(lease)
  }

  /** One key is only ever used with one algorithm. */
  counter<Counter extends object>(key: string, create: () => Counter): Counter {
    let counter = this.#counters.get(key) as Counter | undefined
    if (!counter) {
      counter = create()
      this.#counters.set(key, counter)
    }
    return counter
  }
}
