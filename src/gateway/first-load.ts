import { DiskSnapshot } from '../core/disk-snapshot.ts'
import { WeftError } from '../core/errors.ts'
import { ConfigError, Problems } from '../core/problems.ts'
import { memoryStore } from '../store/memory-store.ts'
import { Records } from '../store/records.ts'
import { UpstreamPool } from '../upstreams/upstream-pool.ts'
import { type FullLoad, loadInFull } from './changes/full-load.ts'
import { type LoadedConfig, loadConfig } from './config/load-config.ts'
import type { Lasting } from './generation.ts'

/** Opens the store that a config names, and compiles the first generation. Its caller closes both. */
export async function loadFirst(
  setup: Omit<Lasting, 'store' | 'pool'>,
): Promise<{ load: FullLoad; records: Records; lasting: Lasting }> {
  const [files, problems] = [new DiskSnapshot(), new Problems()]
  const loaded = loadConfig(setup.source, files, problems)
  if (!loaded) throw new ConfigError(problems.all)

  const records = new Records(storeFolderOf(loaded))
  const lasting = { ...setup, store: memoryStore(), pool: new UpstreamPool() }
  try {
    return { load: await loadInFull(files, undefined, records, lasting), records, lasting }
  } catch (error) {
    await records.close()
    if (!(error instanceof WeftError)) throw error
    throw new ConfigError([{ ...loaded.site.at('store').place, severity: 'error', message: error.message }])
  }
}

export function storeFolderOf({ config, site }: LoadedConfig): string {
  return site.resolve(config.store)
}
