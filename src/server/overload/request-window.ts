import type { LoopReading } from './loop-meter.ts'

/** The loop is judged over the time of this many turns of the right length, so that one collection decides nothing. */
const PERIOD = 12
/** Two periods in a row with turns this many times too long mean that the loop has more than it can do. One is a pause. */
const FAR_TOO_LONG = 12
/** A loop that is busy for less of its time than this has too few requests, however long its turns are. */
const AT_WORK = 0.97
const MOST_SHRINKING = 0.25
const GROWTH = 1.1
/** For a loop that is mostly idle, because its requests wait for slow backends. */
const GROWTH_WHEN_IDLE = 4
const CALM_PERIODS = 40

export type Demand = 'none' | 'waiting' | 'shedding'

/**
 * How many requests may be under way at once. There is no limit while the event loop keeps up. Once it does not, the
 * window is the smallest that keeps the loop at work, and a request begins when another has ended. Each one more would
 * only be more for the garbage collector to copy.
 */
export class RequestWindow {
  #size = Number.POSITIVE_INFINITY
  #running = 0
  #period = { elapsed: 0, busy: 0, turns: 0, mostRunning: 0, demand: 'none' as Demand }
  #wasFarTooLong = false
  #calmPeriods = 0

  /** `turn` is how long one should take, in milliseconds. */
  constructor(private readonly turn: number) {}

  get hasRoom(): boolean {
    return this.#running < this.#size
  }

  enter(): void {
    this.#period.mostRunning = Math.max(this.#period.mostRunning, ++this.#running)
  }

  leave(): void {
    this.#running--
  }

  /** Is called at the end of a turn. */
  observe({ elapsed, busy, turns }: LoopReading, demand: Demand): void {
    const period = this.#period
    period.elapsed += elapsed
    period.busy += busy
    period.turns += turns
    if (demand !== 'none') period.demand = demand
    if (period.elapsed < PERIOD * this.turn) return
    this.#size = Math.max(1, this.#nextSize())
    this.#period = { elapsed: 0, busy: 0, turns: 0, mostRunning: this.#running, demand: 'none' }
  }

  #nextSize(): number {
    const { elapsed, busy, turns, mostRunning, demand } = this.#period
    const tooLongBy = busy / Math.max(1, turns) / this.turn
    const isOverwhelmed = this.#wasFarTooLong && tooLongBy > FAR_TOO_LONG
    this.#wasFarTooLong = tooLongBy > FAR_TOO_LONG
    this.#calmPeriods = demand === 'none' ? this.#calmPeriods + 1 : 0

    if (Number.isFinite(this.#size) ? tooLongBy > 1 && busy > elapsed * AT_WORK : isOverwhelmed) {
      const hasTakenEffect = this.#running <= this.#size + 1
      return hasTakenEffect
        ? Math.min(this.#size, mostRunning) * Math.max(MOST_SHRINKING, tooLongBy ** -0.5)
        : this.#size
    }
    if (demand === 'none') return this.#calmPeriods > CALM_PERIODS ? Number.POSITIVE_INFINITY : this.#size
    return this.#size * (demand === 'waiting' && busy < elapsed / 2 ? GROWTH_WHEN_IDLE : GROWTH) + 1
  }
}
