import { Readable } from 'node:stream'
import { Outcome } from '../../core/outcome.ts'
import type { Balancing, Call, Result } from '../call.ts'
import { isUnsent } from '../failures.ts'
import { sendTo } from '../layers/observe.ts'
import { verdictOn } from '../layers/verdict.ts'
import { type Ejection, isReady } from './ejection.ts'
import type { Host } from './host.ts'
import type { Hosts } from './hosts.ts'
import type { Strategy } from './strategies.ts'

/** The hosts that may refuse one try of a call before it gives up. */
const MOST_REFUSALS = 8
const NONE: readonly Host[] = []

/**
 * The bottom of the stack of an upstream with several hosts. A call that could not connect moves on to another host at
 * once. That is no retry: no backend has seen it, so it is safe for a write, and takes nothing from the budget.
 */
export class Balancer {
  constructor(
    private readonly hosts: Hosts,
    private readonly strategy: Strategy,
    private readonly ejection: Ejection,
  ) {}

  readonly send = (call: Call): Outcome<Result> => {
    call.balancing ??= { tried: [], isHostOut: false }
    const final = new Outcome<Result>()
    this.#attempt(call, call.balancing, NONE, final)
    return final
  }

  #attempt(call: Call, balancing: Balancing, refusing: readonly Host[], final: Outcome<Result>): void {
    if (call.cancellation.reason) {
      final.reject(call.cancellation.reason)
      return
    }
    const startedAt = performance.now()
    const host = this.strategy(this.#candidates(balancing.tried, refusing, startedAt), call.request)
    balancing.tried.push(host)
    this.ejection.callStarted(host, startedAt)
    host.hold()

    sendTo(host, call).whenSettled((outcome) => {
      releaseAfter(outcome, host)
      const verdict = verdictOn(outcome, call, startedAt)
      if (verdict === 'answered') this.ejection.callAnswered(host, startedAt)
      balancing.isHostOut = verdict === 'failed' && this.ejection.callFailed(host)

      const refused = isUnsent(outcome.error) ? [...refusing, host] : undefined
      if (refused && this.#hasOthersThan(refused)) this.#attempt(call, balancing, refused, final)
      else final.follow(outcome)
    })
  }

  #hasOthersThan(refusing: readonly Host[]): boolean {
    return refusing.length < MOST_REFUSALS && this.hosts.weighted.some((host) => !refusing.includes(host))
  }

  /** Hosts that are in come first, and then those that this call has not tried. One that is out is better than none. */
  #candidates(tried: readonly Host[], refusing: readonly Host[], now: number): readonly Host[] {
    const { weighted } = this.hosts
    const possible = refusing === NONE ? weighted : weighted.filter((host) => !refusing.includes(host))
    const ready = narrowed(possible, (host) => isReady(host, now))
    return tried.length === 0 ? ready : narrowed(ready, (host) => !tried.includes(host))
  }
}

/** Those that are preferred, or all where none is. */
function narrowed(hosts: readonly Host[], isPreferred: (host: Host) => boolean): readonly Host[] {
  const preferred = hosts.filter(isPreferred)
  return preferred.length > 0 ? preferred : hosts
}

/** A download, a tunnel or a subscription keeps its host busy until it closes. */
function releaseAfter(outcome: Outcome<Result>, { release }: Host): void {
  const body = outcome.hasFailed ? undefined : outcome.value.body
  if (body instanceof Readable && !body.destroyed) body.once('close', release)
  else release()
}
