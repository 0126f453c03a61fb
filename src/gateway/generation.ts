import type { DocumentNode } from 'graphql'
import type { Logger } from '../core/logger.ts'
import { compilePolicy, type Policy } from '../core/policy.ts'
import { ConfigError, type Place, type Problem, Problems } from '../core/problems.ts'
import { createStages } from '../pipeline/pipeline.ts'
import type { Bff } from '../server/bff.ts'
import { InFlight } from '../server/in-flight.ts'
import type { Store } from '../store/store.ts'
import { createLogger, type LogOutput } from '../telemetry/log.ts'
import { createUpstream, type Upstream, type Upstreams } from '../upstreams/upstream.ts'
import { assembleBff, type Shared, stageRoutes } from './assemble-bff.ts'
import { assembleGraph } from './assemble-graph.ts'
import { type ConfigSource, type LoadedConfig, loadConfig } from './config/load-config.ts'

/** One reading of the config, compiled. It never changes; a reload replaces it whole. */
export interface Generation {
  bffs: ReadonlyMap<string, { bff: Bff; sdl: DocumentNode; placeOfPort: Place }>
  warnings: readonly Problem[]
  log: Logger
  inFlight: InFlight
  /** Waits for its requests, then lets go of its connections. */
  close(): Promise<void>
}

/** What outlives a generation. */
export interface Lasting {
  store: Store
  logOutput: LogOutput
  /** Only tests and the benchmark switch the join plan off, to compare. */
  plansJoins?: boolean | undefined
}

/** Calls no upstream and opens no port. It throws a `ConfigError` with every mistake that it could find. */
export async function compileGeneration(
  source: ConfigSource,
  { store, logOutput, plansJoins = true }: Lasting,
): Promise<Generation> {
  const problems = new Problems()
  const loaded = loadConfig(source, problems)
  if (!loaded) throw new ConfigError(problems.all)

  const log = createLogger(loaded.config.log, logOutput, problems.secrets)
  const upstreams = await createUpstreams(loaded, store, log)
  const inFlight = new InFlight()
  async function close(): Promise<void> {
    await inFlight.idle()
    await Promise.all([...upstreams.values()].map((upstream) => upstream?.close()))
  }

  try {
    const bffs = await assembleBffs(loaded, upstreams, { store, log }, { inFlight, plansJoins })
    if (problems.hasErrors) throw new ConfigError(problems.all)
    return { bffs, warnings: problems.all, log, inFlight, close }
  } catch (error) {
    await close()
    throw error
  }
}

async function createUpstreams(
  { config, site, namesUnder }: LoadedConfig,
  store: Store,
  log: Logger,
): Promise<Upstreams> {
  const upstreams = new Map<string, Upstream | undefined>(namesUnder('upstreams').map((name) => [name, undefined]))
  for (const [name, options] of Object.entries(config.upstreams)) {
    upstreams.set(name, await createUpstream(name, options, { site: site.at('upstreams', name), store, log }))
  }
  return upstreams
}

async function assembleBffs(
  loaded: LoadedConfig,
  upstreams: Upstreams,
  services: { store: Store; log: Logger },
  common: Pick<Shared, 'inFlight' | 'plansJoins'>,
): Promise<Generation['bffs']> {
  const { config, site } = loaded
  const policies = new Map<string, Policy | undefined>(loaded.namesUnder('policies').map((name) => [name, undefined]))
  for (const [name, options] of Object.entries(config.policies)) policies.set(name, compilePolicy(options))

  const filters = { ...services, policies }
  const stages = await createStages(config.pipeline, { ...filters, site: site.at('pipeline') })
  const routes = await stageRoutes(config.routes, { ...filters, site: site.at('routes') })
  const shared: Shared = { loaded, filters, stages, routes, ...common }
  const graphOf = await assembleGraph(loaded, upstreams, policies)
  checkPorts(loaded)

  const bffs = new Map<string, { bff: Bff; sdl: DocumentNode; placeOfPort: Place }>()
  for (const [name, options] of Object.entries(config.bffs)) {
    const graph = graphOf(name)
    const bff = await assembleBff(name, options, graph, shared)
    if (bff && graph) bffs.set(name, { bff, sdl: graph.sdl, placeOfPort: site.at('bffs', name, 'port').place })
  }
  return bffs
}

function checkPorts({ config, site }: LoadedConfig): void {
  const owners = new Map<string, string>()
  for (const [name, { host, port }] of Object.entries(config.bffs)) {
    const owner = owners.get(`${host} ${port}`)
    if (owner && port !== 0) site.at('bffs', name, 'port').error(`the BFF "${owner}" already has this port`)
    owners.set(`${host} ${port}`, name)
  }
}
