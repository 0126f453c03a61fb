import type { LimitVerdict } from '../store.ts'

/** What one caller has used of one calendar period. */
export class Quota {
  constructor(public used = 0) {}

  take({ limit, endsAt }: { limit: number; endsAt: number }, amount: number): LimitVerdict {
    const allowed = this.used + amount <= limit
    if (allowed) this.used += amount
    return { allowed, remaining: Math.max(0, limit - this.used), reset: endsAt - Date.now() }
  }
}
