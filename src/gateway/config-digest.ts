import { hash } from 'node:crypto'
import { digest } from '../core/digest.ts'
import type { ConfigSource } from './config/load-config.ts'
import type { Generation } from './generation.ts'

/** The same for replicas that run the same config, wherever its files lie and whichever ports they listen on. */
export function digestOf(
  { files, published, asked, loaded }: Pick<Generation, 'files' | 'published' | 'asked' | 'loaded'>,
  { config }: ConfigSource,
): string {
  const { bffs, admin } = loaded.config
  const ports = [...Object.values(bffs), admin].map((listener) => String(listener?.port))
  const environment = [...loaded.site.problems.secrets].filter((value) => !ports.includes(value))
  const contents = [...files.contents.values()].map((bytes) => hash('sha256', bytes))
  const bundles = [...published].sort(([a], [b]) => (a < b ? -1 : 1))
  const object = typeof config === 'string' ? null : config
  return digest(JSON.stringify([contents, environment, bundles, asked.map(({ text }) => text).sort(), object]))
}
