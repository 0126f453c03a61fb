// Compiles src/ to dist/, and writes the config's JSON Schema from the compiled definitions.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'

rmSync('dist', { recursive: true, force: true })
try {
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], {
    stdio: ['ignore', 2, 2],
  })
} catch {
  process.exit(1)
}
chmodSync('dist/cli/weft.js', 0o755)

const { configJsonSchema } = await import('../dist/gateway/config/json-schema.js')
writeFileSync('weft.schema.json', `${JSON.stringify(configJsonSchema(), null, 2)}\n`)
