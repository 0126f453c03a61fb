import type { Upstream } from './upstream.ts'

/** Lets an upstream that a reload does not change keep its connections, its breaker and its streams. */
export class UpstreamPool {
  readonly #entries = new Map<string, { upstream: Upstream; users: number }>()

  /** The upstream with this fingerprint. Each call needs a `release`. */
  acquire(fingerprint: string, create: () => Upstream): Upstream {
    const entry = this.#entries.get(fingerprint) ?? { upstream: create(), users: 0 }
    this.#entries.set(fingerprint, entry)
    entry.users++
    return entry.upstream
  }

  async release(upstream: Upstream): Promise<void> {
    for (const [fingerprint, entry] of this.#entries) {
      if (entry.upstream !== upstream || --entry.users > 0) continue
      this.#entries.delete(fingerprint)
      await upstream.close()
    }
  }
}
