import { setTimeout as sleep } from 'node:timers/promises'

/** Does `work` now, and again `pause` milliseconds after each end, until `signal` aborts. `work` must not reject. */
export async function repeat(work: () => Promise<void>, pause: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await work()
    await sleep(pause, undefined, { signal, ref: false }).catch(() => undefined)
  }
}
