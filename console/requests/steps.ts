import { type CallOutcome, isFailure } from '../../src/core/call-outcome.ts'
import type { RecentRequest } from '../data/types.ts'
import type { Tone } from '../parts/badge.tsx'
import { counted } from '../parts/format.ts'

/** One line of a waterfall. Times are in milliseconds from the start of the request. */
export interface Step {
  kind: 'call' | 'attempt' | 'cache'
  name: string
  detail: string
  start: number
  /** A look into the cache takes no time to speak of. */
  ms: number | null
  tone: Tone
  notes: string[]
  failure?: string | undefined
}

type Call = RecentRequest['calls'][number]

const WITHOUT_ANSWER: Partial<Record<CallOutcome | 'none', string>> = {
  none: 'still under way',
  cancelled: 'cancelled',
}

/** Why a call or an attempt has failed. */
export function reasonOf({ outcome, why }: Pick<Call, 'outcome' | 'why'>): string | undefined {
  return outcome === 'breaker_open' ? 'its breaker is open' : (why ?? outcome)
}

/** In the order in which they began, with a call's attempts below it where it had several. */
export function stepsOf({ calls, cacheReads }: RecentRequest): Step[] {
  const groups: [Step, ...Step[]][] = [
    ...cacheReads.map((read): [Step] => [stepOfCache(read)]),
    ...calls.map(stepsOfCall),
  ]
  return groups.sort(([a], [b]) => a.start - b.start).flat()
}

function stepsOfCall(call: Call): [Step, ...Step[]] {
  const { upstream, label, keys, attempts } = call
  const own: Step = { kind: 'call', name: upstream, detail: label, ...courseOf(call) }
  if (keys !== undefined) own.notes.push(`batch of ${keys}`)
  if (attempts.length < 2) return [own]
  own.notes.push(counted(attempts.length - 1, 'retry', 'retries'))
  const below = attempts.map(
    (attempt, at): Step => ({ kind: 'attempt', name: `Attempt ${at + 1}`, detail: attempt.host, ...courseOf(attempt) }),
  )
  return [own, ...below]
}

function courseOf(sent: Call | Call['attempts'][number]): Omit<Step, 'kind' | 'name' | 'detail'> {
  const { start, ms, outcome, status } = sent
  if (isFailure(outcome)) return { start, ms, tone: 'failing', notes: [], failure: reasonOf(sent) }
  const note = outcome === 'refused' ? `status ${status}` : WITHOUT_ANSWER[outcome ?? 'none']
  return { start, ms, tone: note ? 'idle' : 'accent', notes: note ? [note] : [] }
}

function stepOfCache({ upstream, label, start, hit, stale, shared, miss }: RecentRequest['cacheReads'][number]): Step {
  const notes = [
    hit > 0 && counted(hit, 'cache hit'),
    stale > 0 && `${stale} stale`,
    shared > 0 && `${shared} shared`,
    miss > 0 && counted(miss, 'cache miss', 'cache misses'),
  ].filter((note) => note !== false)
  return { kind: 'cache', name: upstream, detail: label, start, ms: null, tone: hit > 0 ? 'ok' : 'idle', notes }
}
