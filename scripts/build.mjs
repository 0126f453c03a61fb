// Compiles src/ and console/ to dist/, and writes the config's JSON Schema and its reference from the compiled definitions.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { build } from 'rolldown'
import { buildConsole } from './build-console.mjs'
import { referenceOf } from './reference.mjs'

rmSync('dist', { recursive: true, force: true })
try {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  execFileSync(process.execPath, [tsc, '--emitDeclarationOnly'], { stdio: ['ignore', 2, 2] })
} catch {
  process.exit(1)
}

/** Joins all that loads with a module into one file. Of two such files, the first takes what both need. */
function oneFile(name, entry) {
  let ids
  function nameOf(id, graph) {
    if (!ids) {
      ids = new Set(graph.getModuleInfo(resolve(entry)).importedIds)
      for (const each of ids) for (const imported of graph.getModuleInfo(each)?.importedIds ?? []) ids.add(imported)
    }
    return ids.has(id) ? name : null
  }
  return { debugName: name, name: nameOf }
}
const groups = [oneFile('every-command', 'src/cli/weft.ts'), oneFile('every-gateway', 'src/gateway/gateway.ts')]

// Node takes about a millisecond to load a module, so Weft's own are joined into a few. Packages stay outside.
// Every file lies one folder deep in dist/, because the source finds the package's root at `../..`.
await build({
  input: {
    'cli/weft': './src/cli/weft.ts',
    'cli/worker': './src/cli/workers/worker.ts',
    'gateway/index': './src/gateway/index.ts',
    'gateway/gateway': './src/gateway/gateway.ts',
    'gateway/json-schema': './src/gateway/config/json-schema.ts',
  },
  platform: 'node',
  external: /^[^./]/,
  transform: { target: 'node20' },
  output: { dir: 'dist', chunkFileNames: 'parts/[name].js', topLevelVar: false, codeSplitting: { groups } },
})
chmodSync('dist/cli/weft.js', 0o755)
await buildConsole('dist/console')

const { configJsonSchema } = await import('../dist/gateway/json-schema.js')
const schema = configJsonSchema()
writeFileSync('weft.schema.json', `${JSON.stringify(schema, null, 2)}\n`)
writeFileSync('docs/reference.md', referenceOf(schema))
