// Makes a clone ready to run: installs the dependencies when the lock file has changed, and builds when a source has.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

/** Runs `command` unless `stamp` shows that it has already run on these files. */
function runIfChanged(files, stamp, command) {
  const hash = createHash('sha256')
  for (const file of files) hash.update(file).update(readFileSync(file))
  const state = hash.digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === state) return
  run(command)
  writeFileSync(stamp, state)
}

const sources = ['src', 'console', 'scripts']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
  .filter((path) => statSync(path).isFile())
  .sort()

runIfChanged(
  ['package-lock.json'],
  'node_modules/.installed',
  'npm ci --include=dev --ignore-scripts --no-audit --no-fund',
)
runIfChanged(['package-lock.json', 'tsconfig.json', ...sources], 'dist/.built', 'node scripts/build.mjs')

if (process.argv.includes('--bench')) {
  runIfChanged(
    ['bench/package-lock.json'],
    'bench/node_modules/.installed',
    'cd bench && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error',
  )
}
