import type { Transport } from '../call.ts'
import type { Target } from './options.ts'

export interface HostStatus {
  /** Only the origin, since a path may hold a secret. */
  url: string
  address?: string | undefined
  weight?: number
  health: Host['health']
  /** Why it gets no calls while another host can take them. */
  out?: 'ejected' | 'failsChecks' | undefined
}

/** One place that an upstream's calls can go to, and what is known of it. */
export class Host {
  readonly origin: string
  /** As of its last call or check. */
  health: 'up' | 'down' | 'unknown' = 'unknown'
  /** Its part of its URL's weight. */
  weight: number
  /** What round robin owes it. */
  credit = 0
  failuresInARow = 0
  /** Present while it is ejected. Both times are on the clock of `performance.now()`. */
  ejection: { since: number; nextTrial: number } | undefined
  failsChecks = false
  #running = 0
  #onIdle: (() => void) | undefined

  constructor(
    readonly target: Target,
    /** Present for a host from DNS. */
    readonly address: string | undefined,
    readonly transport: Transport,
  ) {
    this.origin = new URL(target.url).origin
    this.weight = target.weight
  }

  /** For the log. */
  get label(): string {
    return this.address ? `${this.origin} at ${this.address}` : this.origin
  }

  /** Its calls and open streams. */
  get running(): number {
    return this.#running
  }

  get isOut(): boolean {
    return this.failsChecks || this.ejection !== undefined
  }

  get status(): HostStatus {
    const { origin: url, address, weight, health } = this
    if (!this.isOut) return { url, address, weight, health }
    return { url, address, weight, health: 'down', out: this.failsChecks ? 'failsChecks' : 'ejected' }
  }

  /** Each needs a `release`. */
  hold(): void {
    this.#running++
  }

  readonly release = (): void => {
    if (--this.#running === 0) this.#onIdle?.()
  }

  whenIdle(listener: () => void): void {
    if (this.#running === 0) listener()
    else this.#onIdle = listener
  }
}
