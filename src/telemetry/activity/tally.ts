/** What one BFF, upstream or link between them has seen in some time. */
export interface Tally {
  count: number
  failed: number
  degraded: number
  retries: number
  /** Keys that were looked for in the cache, and those that it had. */
  lookups: number
  hits: number
  /** How many took how long, by `binOf`. */
  times: Record<number, number>
}

/** Tallies by their step, which is the time since the epoch in `STEP_MS`, and so the same in every process. */
export type Timeline = Record<number, Tally>

export const STEP_MS = 2000
export const KEPT_STEPS = 150

const COUNTS = ['count', 'failed', 'degraded', 'retries', 'lookups', 'hits'] as const
const BINS_PER_DOUBLING = 4
const SHORTEST_MS = 0.1

export const stepAt = (time: number): number => Math.floor(time / STEP_MS)

export function emptyTally(): Tally {
  return { count: 0, failed: 0, degraded: 0, retries: 0, lookups: 0, hits: 0, times: {} }
}

export function addTime({ times }: Tally, ms: number): void {
  const bin = Math.max(0, Math.round(Math.log2(ms / SHORTEST_MS) * BINS_PER_DOUBLING))
  times[bin] = (times[bin] ?? 0) + 1
}

export function sumOf(tallies: readonly (Tally | undefined)[]): Tally {
  const sum = emptyTally()
  for (const tally of tallies) {
    for (const name of COUNTS) sum[name] += tally?.[name] ?? 0
    for (const [bin, count] of Object.entries(tally?.times ?? {})) sum.times[+bin] = (sum.times[+bin] ?? 0) + count
  }
  return sum
}

/** In milliseconds, to within a tenth of itself. Null where nothing was timed. */
export function percentileOf({ times }: Tally, share: number): number | null {
  let left = Object.values(times).reduce((all, count) => all + count, 0) * share
  for (const [bin, count] of Object.entries(times)) {
    left -= count
    if (left <= 0) return Number((SHORTEST_MS * 2 ** (+bin / BINS_PER_DOUBLING)).toPrecision(2))
  }
  return null
}

/** The last few minutes of many things, each by its name. One that has been quiet for that long is forgotten. */
export class Timelines {
  /** By step, oldest first. */
  readonly #steps = new Map<number, Map<string, Tally>>()

  tallyOf(name: string, now: number): Tally {
    const step = stepAt(now)
    const tallies = this.#steps.get(step) ?? this.#begin(step)
    let tally = tallies.get(name)
    if (!tally) {
      tally = emptyTally()
      tallies.set(name, tally)
    }
    return tally
  }

  snapshot(): [name: string, timeline: Timeline][] {
    const timelines = new Map<string, Timeline>()
    for (const [step, tallies] of this.#steps) {
      for (const [name, tally] of tallies)
        timelines.set(name, Object.assign(timelines.get(name) ?? {}, { [step]: tally }))
    }
    return [...timelines]
  }

  #begin(step: number): Map<string, Tally> {
    for (const other of this.#steps.keys()) if (Math.abs(step - other) > KEPT_STEPS) this.#steps.delete(other)
    const tallies = new Map<string, Tally>()
    this.#steps.set(step, tallies)
    return tallies
  }
}
