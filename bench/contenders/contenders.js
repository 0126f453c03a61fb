import { join } from 'node:path'
import { setUpHive } from './hive/setup.js'
import { setUpWeft } from './weft/setup.js'

const SCRIPTS = ['floor', 'mercurius', 'yoga']

/**
 * How to start a contender: `args` for Node, and perhaps `headersFor(userId)` and `warmUpSeconds`. Weft is named
 * `weft`, then `+FEATURE` for each that is on, then `@FOLDER` to run another checkout's build.
 */
export function setUp(name, surroundings) {
  if (SCRIPTS.includes(name)) return { args: [join(import.meta.dirname, `${name}.js`)] }
  if (name === 'hive') return setUpHive(surroundings)
  const [flavour, checkout] = name.split('@')
  const [base, ...features] = flavour.split('+')
  if (base !== 'weft') throw new Error(`unknown contender "${name}"; there are: weft, hive, ${SCRIPTS.join(', ')}`)
  return setUpWeft({ features, checkout }, surroundings)
}
