import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PROTO } from '../../backend/inventory.js'
import { OPENAPI } from './openapi.js'

const HERE = import.meta.dirname
const bin = (name) => join(HERE, '../../node_modules/.bin', name)

/** Composes the supergraph with Mesh. That is a build step, so it is no part of the start-up time. */
export function setUpHive({ env, folder }) {
  const [openapi, supergraph] = [join(folder, 'openapi.json'), join(folder, 'supergraph.graphql')]
  writeFileSync(openapi, JSON.stringify(OPENAPI))
  execFileSync(process.execPath, [bin('mesh-compose'), '-c', join(HERE, 'mesh.config.js'), '-o', supergraph], {
    cwd: HERE,
    env: { ...env, OPENAPI: openapi, PROTO },
    stdio: 'pipe',
  })
  const options = ['--jit', '--fork', '1', '--host', '127.0.0.1', '-c', join(HERE, 'gateway.config.js')]
  return { args: [bin('hive-gateway'), 'supergraph', supergraph, ...options], warmUpSeconds: 20 }
}
