import { basename, dirname, resolve } from 'node:path'
import { DiskSnapshot } from '../../core/disk-snapshot.ts'
import { findFiles, readTextFile } from '../../core/files.ts'
import { Site } from '../../core/options/site.ts'
import { ConfigError, Problems } from '../../core/problems.ts'
import { loadProtocol } from '../../upstreams/protocol.ts'
import { readYamlFile } from '../config/yaml-file.ts'
import { bundledName } from './bundle.ts'
import { readService } from './service.ts'

/** A service's file with every file that it refers to, ready to be published. It throws a `ConfigError`. */
export async function collectBundle(file: string): Promise<{ name: string; bundle: object }> {
  const path = resolve(file)
  const [files, problems, folder] = [new DiskSnapshot(), new Problems(), dirname(path)]
  const loading = { problems, files, folder, purpose: 'check' } as const
  const written = readYamlFile(path, loading)
  const service = written && readService(written.value, written.site, true)
  if (!service) throw new ConfigError(problems.all)

  const { options, site } = service
  const named = [
    ...options.schema.map((pattern, at) => ({ pattern, site: site.at('schema', at) })),
    ...options.routes.map(({ operation }, at) => ({ pattern: operation, site: site.at('routes', at, 'operation') })),
  ]
  for (const [name, upstream] of Object.entries(options.upstreams)) {
    if (upstream.sdl) named.push({ pattern: upstream.sdl, site: site.at('upstreams', name, 'sdl') })
    // Only the reader of proto files knows what they import.
    await loadProtocol(name, upstream, site.at('upstreams', name))
  }
  for (const { pattern, site } of named) for (const found of findFiles(pattern, site)) readTextFile(found, site)
  if (problems.hasErrors) throw new ConfigError(problems.all)

  const anywhere = new Site(loading, () => ({ file }))
  const texts = [...files.contents.keys()].map((read) => [
    bundledName(read, folder),
    readTextFile(read, anywhere)?.text,
  ])
  return { name: options.name, bundle: { main: basename(path), files: Object.fromEntries(texts) } }
}
