import type { Logger } from '../../core/logger.ts'
import type { Host } from './host.ts'

const FAILURES_IN_A_ROW = 5
const EJECTED_MS = 10_000

/** Whether a host should get the next call: it is in, or it is ejected and due for a trial. */
export function isReady({ failsChecks, ejection }: Host, now: number): boolean {
  return !failsChecks && (!ejection || now >= ejection.nextTrial)
}

/** Takes a host out when its calls keep failing. One call every ten seconds then finds out whether it is back. */
export class Ejection {
  constructor(
    private readonly upstream: string,
    private readonly hosts: { readonly weighted: readonly Host[] },
    private readonly log: Logger,
  ) {}

  callStarted({ ejection }: Host, now: number): void {
    if (ejection) ejection.nextTrial = now + EJECTED_MS
  }

  callAnswered(host: Host, startedAt: number): void {
    // A call from before the ejection has no say after it.
    if (host.ejection && startedAt < host.ejection.since) return
    if (host.ejection) this.log.warn({ upstream: this.upstream, address: host.label }, 'host is back')
    host.health = 'up'
    host.failuresInARow = 0
    host.ejection = undefined
  }

  /** It tells whether the host is now out, with others to take its calls. */
  callFailed(host: Host): boolean {
    host.health = 'down'
    host.failuresInARow++
    if (!this.hosts.weighted.some((other) => other !== host && !other.isOut)) return false
    if (host.failuresInARow >= FAILURES_IN_A_ROW && !host.ejection) {
      const now = performance.now()
      host.ejection = { since: now, nextTrial: now + EJECTED_MS }
      this.log.warn({ upstream: this.upstream, address: host.label }, 'host ejected')
    }
    return host.isOut
  }
}
