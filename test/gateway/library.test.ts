import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import * as entry from '../../src/gateway/index.ts'
import { after, startBackend } from '../support/backend.ts'
import { start } from '../support/command.ts'
import { clientOf, gatewayFor } from '../support/gateway.ts'
import { writeFiles, writeProject } from '../support/project.ts'

const log = { level: 'silent' }

test('the entry exports two functions', () => {
  expect(Object.keys(entry).sort()).toEqual(['createGateway', 'defineFilter'])
})

test('a config can be an object, which is left as it was', async () => {
  const backend = await startBackend({ '/': 1 })
  const folder = writeProject({ 's.graphql': 'type Query { a: Int @rest(upstream: "api", path: "/") }' })
  const config = {
    upstreams: { api: { rest: backend.url } },
    schema: join(folder, 's.graphql'),
    bffs: { web: { port: 0, limits: null } },
    log,
  }
  const before = structuredClone(config)

  const gateway = await entry.createGateway({ config })
  onTestFinished(() => gateway.close())
  expect(await clientOf((await gateway.listen()).web).query('{ a }')).toEqual({ data: { a: 1 } })
  expect(config).toEqual(before)
})

test("an object's mistakes are named by their keys", async () => {
  await expect(entry.createGateway({ config: { upstreams: {}, bffs: { web: { port: 'x' } } } })).rejects.toThrow(
    'config.bffs.web.port: "port" must be a whole number from 0 to 65535',
  )
  await expect(entry.createGateway({ confg: 'weft.yaml' })).rejects.toThrow('did you mean "config"?')
})

test('when one port is taken, none stays open', async () => {
  const [taken, free] = [await startBackend(), await startBackend()]
  await free.stop()
  const bffs = { mobile: { port: new URL(free.url).port }, web: { port: new URL(taken.url).port } }
  const gateway = await entry.createGateway({ config: { upstreams: {}, bffs, log } })

  await expect(gateway.listen()).rejects.toThrow(
    /^config.bffs.web.port: cannot listen on 127.0.0.1:\d+: the port is in use$/,
  )
  await expect(fetch(`${free.url}/healthz`)).rejects.toThrow()
})

test('it installs no signal handler, and a closed gateway keeps no process alive', async () => {
  const script = `
    import { createGateway } from 'weft-gateway'
    import { createJiti } from 'jiti'
    const shop = await (await createJiti(process.cwd() + '/').import('./examples/shop/demo.ts')).startDemo()
    Object.assign(process.env, shop.env, { SHOP_MOBILE_PORT: 0, SHOP_WEB_PORT: 0 })
    const gateway = await createGateway({ config: 'examples/shop/weft.yaml' })
    const urls = await gateway.listen()
    const [, authorization] = /Authorization: ([^"]+)/.exec(shop.tour(urls))
    const { status } = await fetch(urls.mobile + '/mobile/dashboard', { headers: { authorization } })
    console.error(status, ['SIGTERM', 'SIGINT', 'SIGHUP'].map((name) => process.listenerCount(name)).join())
    await Promise.all([gateway.close(), gateway.close()])
    await shop.stop()`

  expect(await start(process.execPath, ['--input-type=module', '--eval', script]).exited).toMatchObject({
    code: 0,
    stderr: '200 0,0,0\n',
  })
})

const schemaAt = (path) => `type Query { a: JSON @rest(upstream: "api", path: "${path}"), b: Int }`
const resolving = (value) => `export default { Query: { b: () => ${value} } }`

test('a reload swaps in new files, and a request that is under way finishes as it began', async () => {
  const routes = { '/old': after(300, 'old'), '/new': 'new' }
  const { query, gateway, folder, calls } = await gatewayFor(schemaAt('/old'), routes, { resolvers: resolving(1) })

  const underWay = query('{ a b }')
  await vi.waitUntil(() => calls.length === 1, { interval: 5 })
  writeFiles(folder, { 'schema.graphql': schemaAt('/new'), 'resolvers.ts': resolving(2) })
  await gateway.reload()
  expect([await query('{ a b }'), await underWay]).toEqual([{ data: { a: 'new', b: 2 } }, { data: { a: 'old', b: 1 } }])
})

test('a reload that is refused leaves the old config serving', async () => {
  const { query, gateway, folder, config } = await gatewayFor(schemaAt('/'), { '/': 1 }, { resolvers: resolving(1) })

  writeFiles(folder, { 'weft.yaml': { ...config, bffs: { app: { profile: 'web', port: 1 } } } })
  await expect(gateway.reload()).rejects.toThrow('needs a restart')
  writeFiles(folder, { 'weft.yaml': config, 'schema.graphql': 'type {' })
  await expect(gateway.reload()).rejects.toThrow('schema.graphql:1:6: Syntax Error')
  expect(await query('{ a }')).toEqual({ data: { a: 1 } })
})
