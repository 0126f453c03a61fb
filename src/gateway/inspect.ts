import type { Problem } from '../core/problems.ts'
import { warningsOf } from './changes/full-load.ts'
import type { ConfigSource } from './config/load-config.ts'
import { loadFirst } from './first-load.ts'
import type { Generation } from './generation.ts'

/** Compiles a config only to look at it. Nothing is written or logged, and only subgraphs without an SDL file are called. */
export async function inspectConfig(
  source: ConfigSource,
): Promise<Pick<Generation, 'bffs' | 'loaded' | 'services' | 'upstreams' | 'local'> & { warnings: Problem[] }> {
  const { load, lasting } = await loadFirst({
    source,
    logOutput: { write: () => undefined },
    switches: {},
    graphiql: false,
  })
  await load.generation.close()
  await lasting.store.close()
  return { ...load.generation, warnings: warningsOf(load) }
}
