import { EmbeddedLimits } from './limits/embedded-limits.ts'
import { lmdbExpiring } from './lmdb-expiring.ts'
import { LmdbRecords } from './lmdb-records.ts'
import { MemoryCache } from './memory-cache.ts'
import type { Store } from './store.ts'

/** State in this process, and in a folder that is made on first need. Without one, its records end with it. */
export function embeddedStore(folder: string | undefined): Store {
  const records = new LmdbRecords(folder)
  return {
    limits: new EmbeddedLimits(records),
    cache: new MemoryCache(),
    records,
    expiring: lmdbExpiring(records),
    kind: 'embedded',
    isShared: false,
    isDown: false,
    close: () => records.close(),
  }
}
