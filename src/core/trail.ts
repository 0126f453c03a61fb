import { type CallOutcome, isFailure } from './call-outcome.ts'
import { HANG_UP } from './deadline.ts'
import type { Logger } from './logger.ts'
import { codeOfProblem, type Reply } from './reply.ts'
import type { Headers, ServedRequest } from './request.ts'

/** Times are on the clock of `performance.now()`. What is still under way has no outcome. */
export interface Step {
  startedAt: number
  endedAt: number
  outcome: CallOutcome | undefined
  status: number | undefined
  /** For a failure. It has no body and no secret. */
  why: string | undefined
}

/** One sending of a call to one host. */
export interface Attempt extends Step {
  host: string
}

export interface CallNote extends Step {
  upstream: string
  /** What it was for, such as `Query.me`. */
  label: string
  /** For a batch: how many it asked for. */
  keys: number | undefined
  attempts: Attempt[]
}

/** One look into the cache, by what became of its keys. `shared` ones waited for another request's call. */
export interface CacheNote extends Record<'hit' | 'stale' | 'shared' | 'miss', number> {
  upstream: string
  label: string
  at: number
}

/** How a request has ended. */
export interface Ending {
  status: number
  headers: Headers
  /** Where Weft has answered the whole of it with an error. */
  code: string | undefined
  /** When its reply began, and for how many milliseconds until then at least one call was under way. */
  repliedAt: number
  upstreamMs: number
  /** For a stream that did not get to its end. */
  cutOff?: 'client left' | 'broke off' | undefined
}

/** What was refused before it became a request: one that is not valid HTTP, or a WebSocket's handshake. */
export interface EarlyRefusal {
  requestId: string
  bff: string
  method: string | undefined
  path: string | undefined
  status: number
  ip: string | undefined
  errors: string[]
}

/** What is sent with an attempt, and told of its end, under tracing. */
export interface AttemptSpan {
  headers: Record<string, string>
  end(attempt: Attempt, rpcStatus: string | undefined): void
}

export interface RequestTrace {
  /** `undefined` where it is not sampled. */
  readonly id: string | undefined
  /** Gives what ends its span. */
  beginOperation(type: string, name: string | undefined): (errorCodes: readonly string[]) => void
  beginAttempt(call: CallNote, sent: { protocol: string; origin: string; method: string; path: string }): AttemptSpan
  end(request: ServedRequest, ending: Ending): void
}

/** Whoever watches one BFF: the access log, metrics, the console and tracing. */
export interface Observer {
  begin(request: ServedRequest): Trail
  callEnded(call: CallNote, bff: string): void
  cacheRead(note: CacheNote): void
  limitDecided(request: ServedRequest, limit: string, decision: 'allowed' | 'refused' | 'unavailable'): void
  shadowDecided(request: ServedRequest, filter: string, decision: string, disagrees: boolean): void
  requestEnded(request: ServedRequest, trail: Trail, ending: Ending): void
  refusedEarly(refusal: EarlyRefusal, log: Logger): void
}

/** A subscription never stops making calls. */
const MOST_NOTES = 100

/** What has happened to one request. A request that nobody observes has none. */
export class Trail {
  readonly calls: CallNote[] = []
  cacheReads: CacheNote[] | undefined
  ranOperation = false
  /** The codes of its GraphQL errors. */
  errorCodes: Set<string> | undefined
  /** How many of its fields were served how. */
  degraded: { stale: number; fallback: number } | undefined
  #underWay = 0
  #waited = 0
  #waitingSince = 0

  constructor(
    readonly observer: Observer,
    readonly trace: RequestTrace | undefined,
  ) {}

  /** To be asked as the reply begins, since a stream goes on making calls. `status` is the one that was sent. */
  endingOf(reply: Reply, status: number): Ending {
    const repliedAt = performance.now()
    const upstreamMs = this.#waited + (this.#underWay > 0 ? repliedAt - this.#waitingSince : 0)
    const code = status < 400 || status === HANG_UP.status ? undefined : codeOfProblem(reply)
    return { status, headers: reply.headers, code, repliedAt, upstreamMs }
  }

  beginCall(upstream: string, label: string, keys: number | undefined): CallNote {
    const startedAt = performance.now()
    const call = {
      upstream,
      label,
      keys,
      attempts: [],
      startedAt,
      endedAt: 0,
      outcome: undefined,
      status: undefined,
      why: undefined,
    }
    if (this.#underWay++ === 0) this.#waitingSince = startedAt
    if (this.calls.length < MOST_NOTES) this.calls.push(call)
    return call
  }

  endCall(call: CallNote, bff: string): void {
    if (--this.#underWay === 0) this.#waited += call.endedAt - this.#waitingSince
    // Past the bound, a failure still says more than what it replaces.
    if (this.calls.length === MOST_NOTES && isFailure(call.outcome) && !this.calls.includes(call))
      this.calls[MOST_NOTES - 1] = call
    this.observer.callEnded(call, bff)
  }

  noteCacheRead(note: CacheNote): void {
    this.cacheReads ??= []
    if (this.cacheReads.length < MOST_NOTES) this.cacheReads.push(note)
    this.observer.cacheRead(note)
  }

  noteResult(errorCodes: readonly string[], degraded: readonly { served: 'stale' | 'fallback' }[]): void {
    for (const code of errorCodes) {
      this.errorCodes ??= new Set()
      if (this.errorCodes.size < MOST_NOTES) this.errorCodes.add(code.slice(0, 100))
    }
    for (const { served } of degraded) {
      this.degraded ??= { stale: 0, fallback: 0 }
      this.degraded[served]++
    }
  }

  end(request: ServedRequest, ending: Ending): void {
    this.observer.requestEnded(request, this, ending)
  }
}
