import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import type { GraphQLSchema } from 'graphql'
import type { Controls } from '../admin/admin-api.ts'
import { messageOf, WeftError } from '../core/errors.ts'
import type { Problem } from '../core/problems.ts'
import type { Switches } from '../resolvers/plan/operation-planner.ts'
import type { Remote } from '../store/shared/remote.ts'
import { type LogOutput, standardOutput } from '../telemetry/log-output.ts'
import type { Monitor, Snapshots } from '../telemetry/monitor.ts'
import { followStore } from './changes/follow-store.ts'
import { type FullLoad, warningsOf } from './changes/full-load.ts'
import { type Adopt, refreshSdls, type SdlRefresh } from './changes/sdl-refresh.ts'
import { Succession } from './changes/succession.ts'
import { Turns } from './changes/turns.ts'
import type { ConfigSource } from './config/load-config.ts'
import { loadFirst } from './first-load.ts'
import type { Generation, Lasting } from './generation.ts'
import { storeOf } from './open-store.ts'
import { type Addresses, logListening, Ports } from './ports.ts'
import { readingOf, statusOf } from './status.ts'

/** A gateway whose config has been checked. It installs no signal handler and never exits the process. */
export interface Gateway {
  /**
   * Opens every port, and gives the URLs by the BFFs' names, with the admin port's as `admin`. If one cannot be opened,
   * none stays open.
   */
  listen(): Promise<Record<string, string>>
  /**
   * Reads the config and its files again. Requests that are under way finish as they began. If the config is refused,
   * this rejects with its problems, and the old one goes on serving.
   */
  reload(): Promise<void>
  /** Stops taking connections, lets every request finish, ends subscriptions, and then lets go of everything. */
  close(): Promise<void>
}

export interface GatewaySetup extends Omit<ConfigSource, 'purpose'>, Switches {
  /** Default: standard output. */
  logOutput?: LogOutput
  /** Whether a BFF that does not say has GraphiQL. */
  graphiql?: boolean | undefined
  /** Present in a worker. */
  primary?: Primary | undefined
  /** Is told each time that a console asks what is happening. */
  onWatched?(): void
  /** Is told of each warning of each load. */
  onWarning(warning: Problem, generation: Generation): void
}

/** What a worker leaves to the process that started it. */
export interface Primary {
  /** The embedded store, which that hosts. */
  store: Remote
  /** Reloads every worker, as `reloadAlone` does one. */
  reload(): Promise<readonly Problem[]>
  /** The `snapshot` of every worker. */
  snapshots: Controls['snapshots']
}

/** A proxied reply that does not say it is an event stream may still never end. */
const DOWNLOAD_GRACE_MS = 25_000
const SHUTTING_DOWN = new WeftError('UPSTREAM_UNAVAILABLE', 'The gateway is shutting down. Subscribe again.')

export async function openGateway(setup: GatewaySetup): Promise<RunningGateway> {
  const { config, defaults, only, isMock, logOutput = standardOutput(), graphiql = false } = setup
  const source = { config, defaults, only, isMock, purpose: 'serve' } as const
  const { load, lasting } = await loadFirst({ source, logOutput, graphiql, switches: setup }, setup.primary?.store)
  for (const warning of warningsOf(load)) setup.onWarning(warning, load.generation)
  return new RunningGateway(load, lasting, setup)
}

class RunningGateway implements Gateway {
  readonly #succession: Succession
  readonly #ports: Ports
  readonly #turns = new Turns()
  #refresh: SdlRefresh | undefined
  #stopFollowing: (() => void) | undefined

  constructor(
    first: FullLoad,
    private readonly lasting: Lasting,
    private readonly setup: GatewaySetup,
  ) {
    this.#succession = new Succession(first, lasting, {
      whyNotNext: (next) => this.#whyNotNext(next),
      serve: (next) => {
        this.#ports.serve(next)
        if (this.#ports.areOpen) this.#watchHosts(next)
      },
    })
    this.#ports = new Ports(this.#controls())
  }

  /** Whether a file has changed since the last load, whether or not that was refused. */
  get hasChangedFiles(): boolean {
    return this.#succession.lastRead.isOutOfDate
  }

  get addresses(): Addresses {
    return { bffs: [...this.#ports.urls], admin: this.#ports.adminUrl }
  }

  /** What this process has seen. It needs an admin port. */
  snapshot<Kind extends keyof Snapshots>(kind: Kind): Promise<Snapshots[Kind]> {
    const { monitor, store } = this.lasting
    const upstreams = this.#succession.current.upstreams.map(readingOf)
    const readings = { bffs: this.#ports.traffic, upstreams, store: { kind: store.kind, isDown: store.isDown } }
    return (monitor as Monitor).snapshot(kind, readings)
  }

  listen(): Promise<Record<string, string>> {
    return this.#turns.take(async () => {
      if (!this.#ports.areOpen) await this.#open()
      const { urls, adminUrl } = this.#ports
      return { ...(adminUrl && { admin: adminUrl }), ...Object.fromEntries(urls) }
    })
  }

  async reload(): Promise<void> {
    await this.reloadAlone()
  }

  close(): Promise<void> {
    this.#refresh?.stop()
    this.#stopFollowing?.()
    return this.#turns.takeLast(async () => {
      await this.#closePorts()
      const { current, retirement } = this.#succession
      for (const { streams } of [current, ...retirement.generations]) streams.end(SHUTTING_DOWN, () => true)
      await Promise.all([current.close(), retirement.finished()])
      await this.lasting.store.close()
      await this.lasting.logOutput.flush?.()
    })
  }

  async #open(): Promise<void> {
    const succession = this.#succession
    await succession.keepSdls(succession.current)
    try {
      await this.#ports.open(succession.current)
    } catch (error) {
      await this.#closePorts()
      throw error
    }
    // Workers share their ports, of which their primary tells once all listen.
    if (!this.setup.primary) logListening(succession.current.log, this.addresses)
    if (this.lasting.store.isShared) this.#stopFollowing = followStore(succession, this.#turns)
    this.#watchHosts(succession.current)
    const adopt: Adopt = (texts) => this.#turns.take(() => succession.adoptSdls(texts))
    if (!this.setup.isMock) this.#refresh = refreshSdls(() => succession.current, adopt)
  }

  /** Only for a generation that takes requests: one that is merely checked, judged or mocked sends nothing. */
  #watchHosts({ upstreams }: Generation): void {
    if (!this.setup.isMock) for (const { upstream } of upstreams) upstream.hosts.start()
  }

  /** Reloads this process, and gives the config's warnings. */
  reloadAlone(): Promise<Problem[]> {
    return this.#turns.take(async () => {
      const warnings = await this.#succession.reload().catch((error: unknown) => {
        this.#succession.current.log.error({ problems: messageOf(error).split('\n') }, 'reload refused')
        this.lasting.monitor?.metrics.countReload('refused')
        throw error
      })
      this.lasting.monitor?.metrics.countReload('done')
      for (const warning of warnings) this.setup.onWarning(warning, this.#succession.current)
      return warnings
    })
  }

  #closePorts(): Promise<void> {
    const { current, retirement } = this.#succession
    const generations = [current, ...retirement.generations]
    const lastCall = sleep(DOWNLOAD_GRACE_MS, undefined, { ref: false })
    return this.#ports.close(async () => {
      await Promise.all(generations.map(({ inFlight }) => inFlight.idle()))
      // Sockets close first, since their clients then connect again by themselves.
      setImmediate(() => {
        for (const { streams } of generations) streams.end(SHUTTING_DOWN, ({ isEndless }) => isEndless)
      })
      await Promise.race([Promise.all(generations.map(({ streams }) => streams.downloads.idle())), lastCall])
    })
  }

  #whyNotNext(next: Generation): Problem | undefined {
    if (isDeepStrictEqual(storeOf(next.loaded), storeOf(this.#succession.current.loaded)))
      return this.#ports.whyNotNext(this.#succession.current, next)
    return {
      ...next.loaded.site.at('store').place,
      severity: 'error',
      message: 'a change of the store needs a restart',
    }
  }

  #controls(): Controls {
    const succession = this.#succession
    return {
      registry: succession.registry,
      store: this.lasting.store,
      schema: () => succession.current.graph?.schema as GraphQLSchema,
      status: () =>
        statusOf(
          { generation: succession.current, setAside: succession.setAside },
          this.lasting.store,
          this.#ports.urls,
          this.#refresh,
        ),
      bffNamed: (name) => succession.current.bffs.get(name),
      snapshots: async (kind) => {
        if (kind === 'activity') this.setup.onWatched?.()
        return this.setup.primary?.snapshots(kind) ?? [await this.snapshot(kind)]
      },
      problemsOf: (service) => succession.setAside.get(service) ?? [],
      reload: () => this.setup.primary?.reload() ?? this.reloadAlone(),
      changeService: (...change) => this.#turns.take(() => succession.changeService(...change)),
    }
  }
}
