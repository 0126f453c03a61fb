import { isIP } from 'node:net'
import { messageOf } from '../../core/errors.ts'
import type { Logger } from '../../core/logger.ts'
import { HeaderRules } from '../header-rules.ts'
import type { Credentials } from '../oauth/credentials.ts'
import type { UpstreamOptions } from '../options.ts'
import type { Protocol } from '../protocol.ts'
import { addressesOf } from './addresses.ts'
import { nameIn } from './endpoint.ts'
import { HealthChecks } from './health-checks.ts'
import { Host, type HostStatus } from './host.ts'
import type { Target } from './options.ts'
import { repeat } from './repeat.ts'

/** A lost first packet is sent again after a second. */
const SHORTEST_CONNECT_MS = 1500

/** An upstream's hosts as they come and go. Until `start`, each URL is one host, and nothing runs in the background. */
export class Hosts {
  /** Present where there is nothing to choose or check, so that calls can go straight to it. */
  readonly only: Host | undefined
  #all: readonly Host[] = []
  #weighted: readonly Host[] = []
  /** Every host whose transport is open, with what stops its checks. One that DNS has dropped stays until it is idle. */
  readonly #open = new Map<Host, AbortController>()
  readonly #lookups: AbortController[] = []
  readonly #checks: HealthChecks | undefined
  #state: 'new' | 'started' | 'closed' = 'new'

  constructor(
    private readonly upstream: string,
    private readonly options: UpstreamOptions,
    private readonly protocol: Protocol,
    private readonly log: Logger,
    credentials: Credentials | undefined,
  ) {
    const { health, headers } = options
    this.#checks = health && new HealthChecks(upstream, health, HeaderRules.forPublic(headers), credentials, log)
    this.#use(protocol.targets.map((target) => this.#add(target, undefined)))
    this.only = this.#mayBeSeveral || health ? undefined : this.#all[0]
  }

  get all(): readonly Host[] {
    return this.#all
  }

  /** Those that may get calls. There is always one. */
  get weighted(): readonly Host[] {
    return this.#weighted
  }

  get status(): HostStatus[] {
    return this.only ? [{ url: this.only.origin, health: this.only.health }] : this.#all.map(({ status }) => status)
  }

  /** Starts the health checks and the lookups, once. */
  start(): void {
    if (this.#state !== 'new') return
    this.#state = 'started'
    for (const [host, { signal }] of this.#open) this.#checks?.watch(host, signal)
    const { dns } = this.options
    if (!dns) return
    for (const target of this.protocol.targets.filter(({ url }) => !isIP(nameIn(url)))) {
      const lookups = new AbortController()
      this.#lookups.push(lookups)
      void repeat(() => this.#lookUp(target), dns.refresh, lookups.signal)
    }
  }

  async close(): Promise<void> {
    this.#state = 'closed'
    for (const lookups of this.#lookups) lookups.abort()
    await Promise.all([...this.#open.keys()].map((host) => this.#shut(host)))
  }

  get #mayBeSeveral(): boolean {
    return this.protocol.targets.length > 1 || this.options.dns !== undefined
  }

  #use(hosts: readonly Host[]): void {
    this.#all = hosts
    this.#weighted = hosts.filter(({ weight }) => weight > 0)
  }

  #add(target: Target, address: string | undefined): Host {
    const connectTimeout = this.#mayBeSeveral ? Math.max(SHORTEST_CONNECT_MS, this.options.timeout / 4) : undefined
    const transport = this.protocol.connect({ url: target.url, tls: this.protocol.tls, address, connectTimeout })
    const host = new Host(target, address, transport)
    const checks = new AbortController()
    this.#open.set(host, checks)
    if (this.#state === 'started') this.#checks?.watch(host, checks.signal)
    return host
  }

  async #shut(host: Host): Promise<void> {
    this.#open.get(host)?.abort()
    if (this.#open.delete(host)) await host.transport.close()
  }

  /** A lookup that fails changes nothing: the name server may be down while the hosts are not. */
  async #lookUp(target: Target): Promise<void> {
    try {
      const addresses = await addressesOf(target.url)
      if (this.#state === 'started') this.#replace(target, addresses)
    } catch (error) {
      const line = { upstream: this.upstream, address: new URL(target.url).origin, cause: messageOf(error) }
      if (this.#state === 'started') this.log.warn(line, 'lookup failed')
    }
  }

  #replace(target: Target, addresses: readonly string[]): void {
    const hostsOf = (one: Target): Host[] => this.#all.filter((host) => host.target === one)
    const before = new Map(hostsOf(target).map((host) => [host.address, host]))
    const after = addresses.map((address) => before.get(address) ?? this.#add(target, address))
    for (const host of after) {
      host.weight = target.weight / after.length
      before.delete(host.address)
    }
    this.#use(this.protocol.targets.flatMap((one) => (one === target ? after : hostsOf(one))))
    for (const gone of before.values()) {
      this.#open.get(gone)?.abort()
      gone.whenIdle(() => void this.#shut(gone))
    }
  }
}
