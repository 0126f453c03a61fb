import { performance } from 'node:perf_hooks'

/** What the event loop has done between two readings. Times are in milliseconds. */
export interface LoopReading {
  elapsed: number
  busy: number
  turns: number
}

/** A clock that stands still while the event loop has nothing to do. */
export function busyTime(): number {
  return performance.now() - performance.nodeTiming.idleTime
}

export class LoopMeter {
  #at = performance.now()
  #busy = busyTime()
  #turns = 0

  read(): LoopReading {
    const [at, busy, turns] = [performance.now(), busyTime(), performance.nodeTiming.uvMetricsInfo.loopCount]
    const reading = { elapsed: at - this.#at, busy: busy - this.#busy, turns: turns - this.#turns }
    this.#at = at
    this.#busy = busy
    this.#turns = turns
    return reading
  }
}
