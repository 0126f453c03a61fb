import { setTimeout as sleep } from 'node:timers/promises'

const FAULT_MS = 3000

/** Each lasts a few seconds, and then mends what it has broken. */
export function faultsFor({ backends, redis, gateways, random }) {
  async function misbehave(fault) {
    const backend = random.pick(Object.values(backends))
    backend.fault = fault
    await sleep(FAULT_MS)
    backend.fault = undefined
  }
  let restarts = 0
  let versions = 0
  const sdlOf = (version) => `type Query { extra${version}: Int @rest(upstream: "extra", path: "/") }`

  const lasting = {
    'a backend hangs': () => misbehave('hang'),
    'a backend sends rubbish': () => misbehave('rubbish'),
    async 'a backend dies'() {
      const backend = random.pick(Object.values(backends))
      backend.stop()
      await sleep(FAULT_MS)
      await backend.start()
    },
    async 'Redis is killed'() {
      await redis.stop('SIGKILL')
      await sleep(FAULT_MS)
      await redis.start()
    },
    async 'Redis freezes'() {
      redis.child.kill('SIGSTOP')
      await sleep(FAULT_MS)
      redis.child.kill('SIGCONT')
    },
    async 'both configs reload'() {
      for (const { child } of gateways) child.kill('SIGHUP')
    },
    async 'a service is published'() {
      const service = { name: 'extra', upstreams: { extra: { rest: backends.CATALOG.url } }, schema: 'extra.graphql' }
      await random
        .pick(gateways)
        .admin('PUT', '/services/extra', { ...service, files: { 'extra.graphql': sdlOf(++versions) } })
    },
  }
  async function restart(signal) {
    const gateway = gateways[restarts++ % gateways.length]
    await gateway.stop(signal)
    await gateway.start()
  }
  return {
    lasting,
    restarts: { 'a gateway is drained': () => restart('SIGTERM'), 'a gateway is killed': () => restart('SIGKILL') },
  }
}
