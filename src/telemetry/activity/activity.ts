import { LRUCache } from 'lru-cache'
import { type CallOutcome, isFailure } from '../../core/call-outcome.ts'
import type { CacheNote, CallNote } from '../../core/trail.ts'
import type { EndedRequest, Readings } from '../monitor.ts'
import { routeOf } from '../verdict.ts'
import { clipped, type RecentRequest, RecentRequests } from './recent-requests.ts'
import { addTime, type Timeline, Timelines } from './tally.ts'

/** A screen that has needed an upstream lately. Times are in milliseconds since the epoch. */
export interface Use {
  upstream: string
  bff: string
  /** An operation's name, or else a route. */
  screen: string
  usedAt: number
  /** When a failure of the upstream last reached it, and what its client then got. */
  hurtAt?: number
  effect?: EndedRequest['verdict']
}

/** The latest of one upstream's calls. */
export interface Latest {
  answeredAt?: number
  failure?: { at: number; outcome: CallOutcome | undefined; why: string | undefined }
}

export interface ActivitySnapshot extends Readings {
  ofBffs: [string, Timeline][]
  ofUpstreams: [string, Timeline][]
  /** Each name is a BFF's and an upstream's, with a line break between them. */
  ofLinks: [string, Timeline][]
  latest: [string, Latest][]
  uses: Use[]
  recent: RecentRequest[]
}

const MOST_SCREENS = 1000

/** The last few minutes of one process, for the console. */
export class Activity {
  readonly #ofBffs = new Timelines()
  readonly #ofUpstreams = new Timelines()
  readonly #ofLinks = new Timelines()
  readonly #latest = new Map<string, Latest>()
  /** By BFF and screen, and then by upstream. A client can invent names of operations. */
  readonly #uses = new LRUCache<string, Map<string, Use>>({ max: MOST_SCREENS })
  readonly #recent = new RecentRequests()

  countRequest(ended: EndedRequest): void {
    const now = Date.now()
    const tally = this.#ofBffs.tallyOf(ended.request.bff, now)
    tally.count++
    if (ended.verdict !== 'ok') tally[ended.verdict]++
    addTime(tally, ended.ms)
    this.#recent.consider(ended, now)
    if (ended.trail.calls.length > 0) this.#noteUses(ended, now)
  }

  countCall({ upstream, outcome, why, attempts, startedAt, endedAt }: CallNote, bff: string): void {
    if (outcome === 'cancelled') return
    const now = Date.now()
    const [tally, link] = [this.#ofUpstreams.tallyOf(upstream, now), this.#ofLinks.tallyOf(`${bff}\n${upstream}`, now)]
    tally.count++
    link.count++
    tally.retries += Math.max(0, attempts.length - 1)
    if (attempts.length > 0) addTime(tally, endedAt - startedAt)

    const latest = this.#latest.get(upstream) ?? {}
    this.#latest.set(upstream, latest)
    if (!isFailure(outcome)) {
      latest.answeredAt = now
      return
    }
    tally.failed++
    link.failed++
    // What has opened a breaker says more than that it is open.
    const earlier = outcome === 'breaker_open' ? latest.failure : undefined
    latest.failure = { outcome, why, ...earlier, at: now }
  }

  countCacheRead({ upstream, hit, stale, shared, miss }: CacheNote): void {
    const tally = this.#ofUpstreams.tallyOf(upstream, Date.now())
    tally.lookups += hit + stale + shared + miss
    tally.hits += hit + stale
  }

  snapshot(readings: Readings): ActivitySnapshot {
    return {
      ...readings,
      ofBffs: this.#ofBffs.snapshot(),
      ofUpstreams: this.#ofUpstreams.snapshot(),
      ofLinks: this.#ofLinks.snapshot(),
      latest: [...this.#latest],
      uses: [...this.#uses.values()].flatMap((uses) => [...uses.values()]),
      recent: this.#recent.all,
    }
  }

  #noteUses({ request, trail, verdict }: EndedRequest, now: number): void {
    const { bff, operationName } = request
    const name = operationName?.slice(0, 100) ?? routeOf(request)
    let uses = this.#uses.get(`${bff}\n${name}`)
    if (!uses) {
      uses = new Map()
      this.#uses.set(`${bff}\n${clipped(name)}`, uses)
    }
    for (const { upstream, outcome } of trail.calls) {
      const use = uses.get(upstream) ?? { upstream, bff, screen: clipped(name), usedAt: now }
      uses.set(upstream, use)
      use.usedAt = now
      if (isFailure(outcome)) Object.assign(use, { hurtAt: now, effect: verdict })
    }
  }
}
