import type { CallOutcome } from '../../core/call-outcome.ts'
import type { Attempt, CallNote, Step } from '../../core/trail.ts'
import type { EndedRequest } from '../monitor.ts'
import { routeOf, tenths } from '../verdict.ts'

/** `start` is in milliseconds from the start of its request. One that was still under way has no outcome. */
interface ShownStep {
  start: number
  ms: number
  outcome?: CallOutcome | undefined
  status?: number | undefined
  why?: string | undefined
}

/** A request worth a look. It has no header, query, variable or body. */
export interface RecentRequest {
  id: string
  /** In milliseconds since the epoch. */
  at: number
  kind: 'failed' | 'degraded' | 'slow'
  bff: string
  method: string
  path: string
  route: string
  operation?: string | undefined
  status: number
  cutOff?: string | undefined
  ms: number
  gatewayMs: number
  traceId?: string | undefined
  errors: string[]
  degraded?: { stale: number; fallback: number } | undefined
  /** It may be more than `calls` lists. */
  callCount: number
  calls: (ShownStep & Pick<CallNote, 'upstream' | 'label' | 'keys'> & { attempts: (ShownStep & { host: string })[] })[]
  cacheReads: {
    upstream: string
    label: string
    start: number
    hit: number
    stale: number
    shared: number
    miss: number
  }[]
}

const SLOW_MS = 1000
const MOST_OF_A_KIND = 50
/** In an outage every request is one of these, and writing them all down would add to the trouble. */
const MOST_IN_A_SECOND = 20
const LONGEST_TEXT = 200

/** A client's text, without the rest of what it was cut from. */
export function clipped(text: string): string {
  return Buffer.from(text.slice(0, LONGEST_TEXT)).toString()
}

/** The latest of each kind, so that a flood of one does not hide the others. */
export class RecentRequests {
  readonly #kinds: Record<RecentRequest['kind'], RecentRequest[]> = { failed: [], degraded: [], slow: [] }

  get all(): RecentRequest[] {
    return Object.values(this.#kinds).flat()
  }

  consider(ended: EndedRequest, now: number): void {
    if (ended.verdict === 'ok' && ended.ms < SLOW_MS) return
    const kind = ended.verdict === 'ok' ? 'slow' : ended.verdict
    const latest = this.#kinds[kind]
    if (now - (latest.at(-MOST_IN_A_SECOND)?.at ?? 0) < 1000) return
    if (latest.push(describe(ended, kind, now)) > MOST_OF_A_KIND) latest.shift()
  }
}

function describe(
  { request, trail, ending, ms, gatewayMs }: EndedRequest,
  kind: RecentRequest['kind'],
  at: number,
): RecentRequest {
  const origin = request.deadline.startedAt
  const shown = ({ startedAt, endedAt, outcome, status, why }: Step): ShownStep => ({
    start: tenths(startedAt - origin),
    ms: tenths((outcome ? endedAt : performance.now()) - startedAt),
    outcome,
    status,
    why,
  })
  const shownAttempt = (attempt: Attempt): ShownStep & { host: string } => ({ ...shown(attempt), host: attempt.host })
  return {
    id: request.id,
    at,
    kind,
    bff: request.bff,
    method: request.method,
    path: clipped(request.path),
    route: routeOf(request),
    operation: request.operationName && clipped(request.operationName),
    status: ending.status,
    cutOff: ending.cutOff,
    ms: tenths(ms),
    gatewayMs: tenths(gatewayMs),
    traceId: trail.trace?.id,
    errors: [...(trail.errorCodes ?? [])],
    degraded: trail.degraded,
    callCount: request.calls,
    calls: trail.calls.map((call) => {
      const { upstream, label, keys, attempts } = call
      return { upstream, label, keys, ...shown(call), attempts: attempts.map(shownAttempt) }
    }),
    cacheReads: (trail.cacheReads ?? []).map(({ at: time, ...note }) => ({ ...note, start: tenths(time - origin) })),
  }
}
