import { memoryStore } from '../store/memory-store.ts'
import type { ConfigSource } from './config/load-config.ts'
import { compileGeneration, type Generation } from './generation.ts'

/** Compiles a config only to look at it. Nothing is called, opened or logged. */
export async function inspectConfig(source: ConfigSource): Promise<Pick<Generation, 'bffs' | 'warnings'>> {
  const generation = await compileGeneration(source, { store: memoryStore(), logOutput: { write: () => undefined } })
  await generation.close()
  return generation
}
