import { join } from 'node:path'
import { setUpHive } from './hive/setup.js'
import { NGINX, setUpNginx } from './nginx.js'
import { setUpWeft } from './weft/setup.js'

const SCRIPTS = ['floor', 'mercurius', 'yoga', 'fastify-proxy']

/** Why a contender cannot run here, if it cannot. */
export function obstacleOf(name) {
  if (name === 'nginx' && NGINX === undefined) return 'it is not installed'
  if (name === 'hive' && Number.parseInt(process.versions.node, 10) < 22) return 'it needs Node 22 or later'
}

/**
 * How to start a contender: `args` for Node or else `commandFor(port)`, and perhaps `headersFor(userId)` and
 * `warmUpSeconds`. Weft is named `weft`, then `+FEATURE` for each that is on, then `@FOLDER` to run
 * another checkout's build.
 */
export function setUp(name, surroundings) {
  if (SCRIPTS.includes(name)) return { args: [join(import.meta.dirname, `${name}.js`)] }
  if (name === 'hive') return setUpHive(surroundings)
  if (name === 'nginx') return setUpNginx(surroundings)
  const [flavour, checkout] = name.split('@')
  const [base, ...features] = flavour.split('+')
  if (base !== 'weft')
    throw new Error(`unknown contender "${name}"; there are: weft, hive, nginx, ${SCRIPTS.join(', ')}`)
  return setUpWeft({ features, checkout }, surroundings)
}
