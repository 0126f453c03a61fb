import { setTimeout as sleep } from 'node:timers/promises'
import type { MetricsSnapshot } from '../../telemetry/metrics/metrics.ts'
import type { Snapshots } from '../../telemetry/monitor.ts'
import type { Channel } from './channel.ts'
import type { WorkerMethods } from './methods.ts'

type Worker = Channel<WorkerMethods>

const PATIENCE_MS = 2000

/** Gathers what all workers have seen. No count ever falls, which Prometheus would take for a restart of them all. */
export class WorkerSnapshots {
  readonly #lastMetrics = new Map<Worker, MetricsSnapshot>()
  /** The counts of workers that have ended, up to the last time that each was asked. */
  #ofEnded: Promise<MetricsSnapshot> = Promise.resolve([])

  async gather(kind: keyof Snapshots, workers: ReadonlySet<Worker>): Promise<Snapshots[keyof Snapshots][]> {
    const tooLate = sleep(PATIENCE_MS, undefined, { ref: false })
    const ask = async (worker: Worker): Promise<Snapshots[keyof Snapshots][]> => {
      const snapshot = await Promise.race([worker.call('snapshot', kind), tooLate]).catch(() => undefined)
      if (snapshot && kind === 'metrics') this.#lastMetrics.set(worker, snapshot as MetricsSnapshot)
      return snapshot ? [snapshot] : []
    }
    const answers = await Promise.all([...workers].map(ask))
    if (kind !== 'metrics') return answers.flat()

    for (const worker of this.#lastMetrics.keys()) if (!workers.has(worker)) this.#retire(worker)
    return [...this.#lastMetrics.values(), await this.#ofEnded]
  }

  #retire(worker: Worker): void {
    const counts = this.#lastMetrics.get(worker)?.filter(({ type }) => String(type) !== 'gauge') ?? []
    this.#lastMetrics.delete(worker)
    this.#ofEnded = this.#ofEnded.then(async (earlier) => {
      const { sumOf } = await import('../../telemetry/metrics/metrics.ts')
      return sumOf([earlier, counts]).getMetricsAsJSON()
    })
  }
}
