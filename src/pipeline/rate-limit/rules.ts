import { randomUUID } from 'node:crypto'
import type { LimitRule } from '../../store/store.ts'
import type { RateLimitOptions } from './options.ts'

/** Gives the rule for one request. */
export function compileRule({
  limit,
  per = 0,
  algorithm = 'slidingWindow',
  burst = limit,
}: RateLimitOptions): () => LimitRule {
  if (algorithm === 'concurrent') return () => ({ algorithm, limit, lease: randomUUID() })
  if (typeof per === 'string') return () => ({ algorithm: 'quota', limit, endsAt: endOf(per, new Date()) })
  const rule = { algorithm, limit, per, burst }
  return () => rule
}

function endOf(period: 'day' | 'month', now: Date): number {
  const [year, month, day] = [now.getUTCFullYear(), now.getUTCMonth(), now.getUTCDate()]
  return period === 'day' ? Date.UTC(year, month, day + 1) : Date.UTC(year, month + 1)
}
