import type { UpstreamReading } from '../monitor.ts'
import type { ActivitySnapshot, Latest, Use } from './activity.ts'
import { diagnoseBff, diagnoseGateway, diagnoseUpstream, type Health } from './diagnosis.ts'
import type { RecentRequest } from './recent-requests.ts'
import { KEPT_STEPS, percentileOf, STEP_MS, stepAt, sumOf, type Tally, type Timeline } from './tally.ts'

/** Of the last ten seconds or so. Rates are per second, shares from 0 to 1, and times in milliseconds. */
export interface Figures {
  count: number
  rate: number
  failedShare: number
  degradedShare: number
  retryRate: number
  /** Null where nothing was looked for in the cache. */
  cacheHitShare: number | null
  p50: number | null
  p95: number | null
}

/** One value for each of the overview's `times`. */
export type Series = Record<'rate' | 'failedRate' | 'degradedRate', number[]> & { p95: (number | null)[] }

export interface UpstreamFacts extends UpstreamReading, Latest {
  figures: Figures
  /** Its p95 before that, in the last five minutes. */
  usualP95: number | null
  /** The screens that use it, those that it has hurt last first. */
  screens: Omit<Use, 'upstream'>[]
}

export interface BffFacts {
  name: string
  connections: number
  figures: Figures
  /** The upstreams that it has called in the last five minutes. */
  links: { upstream: string; rate: number; failedShare: number }[]
}

/** What `GET /activity` answers. */
export interface Overview {
  /** In milliseconds since the epoch, as are `times`. */
  now: number
  times: number[]
  processes: number
  health: Health
  store: { kind: string; isDown: boolean }
  bffs: (BffFacts & { health: Health; series: Series })[]
  upstreams: (UpstreamFacts & { health: Health; series: Series })[]
}

const CURRENT_STEPS = 5
const MOST_SCREENS = 20
const MOST_RECENT = 150
const WORST_FIRST = ['open', 'halfOpen', 'closed', 'off', 'down', 'up', 'unknown']

/** Makes one picture of the snapshots of all processes. */
export function overviewOf(snapshots: readonly ActivitySnapshot[], now: number): Overview {
  const history = new History(snapshots, now)
  const upstreams = (snapshots[0]?.upstreams ?? []).map(({ name }) => {
    const facts = upstreamFacts(name, snapshots, history)
    return { ...facts, health: diagnoseUpstream(facts, now), series: history.seriesOf('ofUpstreams', name) }
  })
  const bffs = (snapshots[0]?.bffs ?? []).map(({ name }) => {
    const links = upstreams.flatMap(({ name: upstream }) => {
      const { rate, failedShare } = history.figuresOf('ofLinks', `${name}\n${upstream}`)
      return history.before('ofLinks', `${name}\n${upstream}`).count > 0 || rate > 0
        ? { upstream, rate, failedShare }
        : []
    })
    const connections = snapshots
      .flatMap((one) => one.bffs)
      .reduce((sum, one) => sum + (one.name === name ? one.connections : 0), 0)
    const facts = { name, connections, figures: history.figuresOf('ofBffs', name), links }
    return { ...facts, health: diagnoseBff(facts, upstreams), series: history.seriesOf('ofBffs', name) }
  })
  const store = { kind: snapshots[0]?.store.kind ?? '', isDown: snapshots.some((one) => one.store.isDown) }
  const health = diagnoseGateway({ bffs, upstreams, store })
  return {
    now,
    times: history.steps.map((step) => step * STEP_MS),
    processes: snapshots.length,
    health,
    store,
    bffs,
    upstreams,
  }
}

/** Newest first. */
export function recentRequestsOf(snapshots: readonly ActivitySnapshot[]): RecentRequest[] {
  return snapshots
    .flatMap(({ recent }) => recent)
    .sort((a, b) => b.at - a.at)
    .slice(0, MOST_RECENT)
}

/** Where processes differ, the worst state and the latest event count. */
function upstreamFacts(name: string, snapshots: readonly ActivitySnapshot[], history: History): UpstreamFacts {
  const rank = (state: string): number => WORST_FIRST.indexOf(state)
  const readings = snapshots.flatMap(({ upstreams }) => upstreams.filter((one) => one.name === name))
  const worst = readings.toSorted((a, b) => rank(a.breaker) - rank(b.breaker))[0] as UpstreamReading
  const allHosts = readings.flatMap(({ hosts }) => hosts).sort((a, b) => rank(a.health) - rank(b.health))
  const latest = snapshots.flatMap((one) => new Map(one.latest).get(name) ?? [])
  const uses = snapshots.flatMap((one) => one.uses.filter(({ upstream }) => upstream === name))
  uses.sort((a, b) => (b.hurtAt ?? 0) - (a.hurtAt ?? 0) || b.usedAt - a.usedAt)
  const screens = new Map<string, Omit<Use, 'upstream'>>()
  for (const { upstream: _, ...use } of uses)
    if (!screens.has(`${use.bff}\n${use.screen}`)) screens.set(`${use.bff}\n${use.screen}`, use)
  return {
    ...worst,
    hosts: worst.hosts.map((own) => allHosts.find(({ host }) => host === own.host) ?? own),
    answeredAt: Math.max(0, ...latest.map(({ answeredAt = 0 }) => answeredAt)) || undefined,
    failure: latest.flatMap(({ failure }) => failure ?? []).sort((a, b) => b.at - a.at)[0],
    figures: history.figuresOf('ofUpstreams', name),
    usualP95: percentileOf(history.before('ofUpstreams', name), 0.95),
    screens: [...screens.values()].slice(0, MOST_SCREENS),
  }
}

type Group = 'ofBffs' | 'ofUpstreams' | 'ofLinks'

/** The timelines of all processes, added up. */
class History {
  /** Those that are over, oldest first. */
  readonly steps: number[]
  readonly #timelines = new Map<string, Timeline[]>()

  constructor(
    snapshots: readonly ActivitySnapshot[],
    private readonly now: number,
  ) {
    this.steps = Array.from({ length: KEPT_STEPS }, (_, at) => stepAt(now) - KEPT_STEPS + at)
    for (const group of ['ofBffs', 'ofUpstreams', 'ofLinks'] as const) {
      for (const [name, timeline] of snapshots.flatMap((snapshot) => snapshot[group])) {
        this.#timelines.set(`${group} ${name}`, [...(this.#timelines.get(`${group} ${name}`) ?? []), timeline])
      }
    }
  }

  figuresOf(group: Group, name: string): Figures {
    const steps = [...this.steps.slice(1 - CURRENT_STEPS), stepAt(this.now)]
    const seconds = (this.now - (steps[0] as number) * STEP_MS) / 1000
    const tally = this.#sum(group, name, steps)
    const { count, failed, degraded, retries, lookups, hits } = tally
    return {
      count,
      rate: count / seconds,
      failedShare: failed / (count || 1),
      degradedShare: degraded / (count || 1),
      retryRate: retries / seconds,
      cacheHitShare: lookups > 0 ? hits / lookups : null,
      p50: percentileOf(tally, 0.5),
      p95: percentileOf(tally, 0.95),
    }
  }

  before(group: Group, name: string): Tally {
    return this.#sum(group, name, this.steps.slice(0, 1 - CURRENT_STEPS))
  }

  seriesOf(group: Group, name: string): Series {
    const tallies = this.steps.map((step) => this.#sum(group, name, [step]))
    const rateOf = (part: 'count' | 'failed' | 'degraded'): number[] =>
      tallies.map((tally) => (tally[part] * 1000) / STEP_MS)
    const p95 = tallies.map((tally) => percentileOf(tally, 0.95))
    return { rate: rateOf('count'), failedRate: rateOf('failed'), degradedRate: rateOf('degraded'), p95 }
  }

  #sum(group: Group, name: string, steps: readonly number[]): Tally {
    const timelines = this.#timelines.get(`${group} ${name}`) ?? []
    return sumOf(timelines.flatMap((timeline) => steps.flatMap((step) => timeline[step] ?? [])))
  }
}
