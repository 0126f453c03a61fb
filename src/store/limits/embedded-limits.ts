import type { LmdbRecords } from '../lmdb-records.ts'
import type { LimitRule, LimitStore, LimitVerdict } from '../store.ts'
import { MemoryLimits } from './memory-limits.ts'
import { Quota } from './quota.ts'

const KIND = 'quota'

/** Counts in memory, and keeps calendar quotas on disk too, since a restart must not give everyone a new month. */
export class EmbeddedLimits implements LimitStore {
  readonly #memory = new MemoryLimits()
  /** When the next period ends, and its records become garbage. */
  #sweepAt = 0

  constructor(private readonly records: LmdbRecords) {}

  take(key: string, rule: LimitRule, amount: number): LimitVerdict | Promise<LimitVerdict> {
    return rule.algorithm === 'quota' ? this.#takeOfQuota(key, rule, amount) : this.#memory.take(key, rule, amount)
  }

  release(key: string, lease: string): void {
    this.#memory.release(key, lease)
  }

  async #takeOfQuota(key: string, rule: LimitRule & { algorithm: 'quota' }, amount: number): Promise<LimitVerdict> {
    const name = `${rule.endsAt}/${key}`
    const stored = await this.records.get(`${KIND}/${name}`).catch(() => undefined)
    const quota = this.#memory.counter(name, () => new Quota(Number(stored ?? 0)))
    const verdict = quota.take(rule, amount)
    try {
      if (verdict.allowed)
        await Promise.all([this.records.write(new Map([[`${KIND}/${name}`, quota.used]])), this.#sweep(rule.endsAt)])
      return verdict
    } catch {
      return { ...verdict, isLocal: true }
    }
  }

  /** A name starts with the end of its period, so those that are over come first. */
  async #sweep(endsAt: number): Promise<void> {
    const now = Date.now()
    const isDue = this.#sweepAt <= now
    this.#sweepAt = isDue ? endsAt : Math.min(this.#sweepAt, endsAt)
    if (isDue) await this.records.removeBetween(`${KIND}/`, `${KIND}/${now}`)
  }
}
