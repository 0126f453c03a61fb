// Installs the Debian packages that some tests need, where it can. Tests that lack theirs are skipped, except in CI.
import { spawnSync } from 'node:child_process'
import { findProgram, PROGRAMS } from '../test/support/programs.js'

const missingPackages = () => Object.keys(PROGRAMS).filter((name) => !findProgram(name))

function succeeds(command, stdio = ['ignore', 2, 2]) {
  const [program, ...args] = command
  return spawnSync(program, args, { stdio }).status === 0
}

function install(packages) {
  const asRoot = process.getuid?.() === 0 ? [] : ['sudo', '--non-interactive']
  const apt = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq']
  if (!succeeds([...apt, '--version'], 'ignore')) return
  console.error(`Installing for the tests: ${packages.join(', ')}`)
  succeeds([...apt, 'update'])
  succeeds([...apt, 'install', '--yes', '--no-install-recommends', ...packages], ['ignore', 'ignore', 2])
}

if (missingPackages().length > 0) install(missingPackages())

const missing = missingPackages()
if (missing.length > 0) {
  const isCi = process.env.CI === 'true'
  console.error(`Missing: ${missing.join(', ')}. On Debian: apt-get install ${missing.join(' ')}`)
  console.error(isCi ? 'With CI=true no suite may be skipped.' : 'The tests that need them will be skipped.')
  if (isCi) process.exit(1)
}
