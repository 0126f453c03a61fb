import { renameSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { from, SHOP_SDL, serveShop, shopProject, startShop } from '../admin/support.ts'
import { reply, startBackend } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import { writeFiles } from '../support/project.ts'

const SOON = { timeout: 10_000 }
const field = (name) => `type Query { ${name}: String ${from('api', `/${name}`)} }`
const serves = ({ query }, name, value = `/${name}`) =>
  expect.poll(() => query(`{ ${name} }`), SOON).toEqual({ data: { [name]: value } })
const hasGraphiql = async ({ get }) =>
  (await get('/graphql', { headers: { accept: 'text/html' } })).headers.get('content-type').startsWith('text/html')

test('SIGHUP reloads, and a refusal says why and leaves the old config serving', async () => {
  const project = await shopProject()
  const shop = await serveShop(project)

  writeFiles(project.folder, { 'schema.graphql': field('one') })
  shop.child.kill('SIGHUP')
  await serves(shop, 'one')

  writeFiles(project.folder, { 'weft.yaml': { ...project.config, bffs: { mobile: { port: 1 } } } })
  shop.child.kill('SIGHUP')
  await shop.printed(/weft.yaml:\d+:\d+: .*needs a restart\nThe reload was refused/, 'stderr')
  await serves(shop, 'one')
  expect(await hasGraphiql(shop)).toBe(false)
})

test('a SIGHUP that comes during the start is a reload too', async () => {
  const once = 'globalThis.isSent ??= process.kill(process.pid, "SIGHUP")\nexport default {}'
  const shop = await serveShop(await shopProject({ config: { resolvers: 'once.ts' }, files: { 'once.ts': once } }))

  await shop.printed(/"reloaded"/)

  expect(await shop.query('{ product { name } }')).toEqual({ data: { product: { name: 'Lamp' } } })
})

test('--watch sees an edit, a new file, a mended config, and a file that the resolvers import', async () => {
  const project = await shopProject({
    config: { schema: ['schema.graphql', 'more/*.graphql'], resolvers: 'resolvers.ts' },
    files: {
      'more/word.graphql': 'type Query { word: String }',
      'resolvers.ts': 'import { word } from "./word.ts"\nexport default { Query: { word: () => word } }',
      'word.ts': 'export const word: string = "old"',
    },
  })
  const shop = await serveShop(project, ['--watch'])
  const save = (files) => writeFiles(project.folder, files)
  expect(await hasGraphiql(shop)).toBe(true)

  save({ 'schema.graphql': field('edited') })
  await serves(shop, 'edited')
  save({ 'more/new.graphql': field('added') })
  await serves(shop, 'added')
  save({ 'word.ts': 'export const word: string = "new"' })
  await serves(shop, 'word', 'new')

  save({ 'weft.yaml': { ...project.config, schema: [...project.config.schema, 'late.graphql'] } })
  await shop.printed(/cannot read late.graphql.*\nThe reload was refused/s, 'stderr')
  await serves(shop, 'added')
  save({ 'late.graphql': field('late') })
  await serves(shop, 'late')
})

test('--watch sees a config that is swapped by symbolic link, as Kubernetes does it', async () => {
  const { folder, config } = await shopProject()
  const link = (target, name) => symlinkSync(target, join(folder, 'mount', name))
  for (const name of ['one', 'two']) {
    writeFiles(join(folder, `mount/..${name}`), { 'weft.yaml': config, 'schema.graphql': field(name) })
  }
  link('..one', '..data')
  for (const name of ['weft.yaml', 'schema.graphql']) link(`..data/${name}`, name)
  const shop = await serveShop({ folder }, ['--watch', '-c', 'mount/weft.yaml'])
  await serves(shop, 'one')

  link('..two', '..data_tmp')
  renameSync(join(folder, 'mount/..data_tmp'), join(folder, 'mount/..data'))

  await serves(shop, 'two')
})

test('an upstream that is unchanged keeps its connections and its open breaker', async () => {
  const failing = await startBackend({ '*': reply(500) })
  const flaky = { rest: failing.url, breaker: { minCalls: 2, coolDown: '1h' } }
  const { query, gateway, admin, service, backend, folder, config } = await startShop({
    config: { upstreams: { flaky } },
    files: { 'schema.graphql': `${SHOP_SDL} type Query { flaky: Int ${from('flaky')} }` },
  })
  const ask = async () => codesOf(await query('{ flaky product { name } }'))
  await ask()
  await ask()
  const onConnection = vi.fn()
  backend.server.on('connection', onConnection)

  await gateway.reload()
  await admin.publish(service('reviews'))
  expect(await ask()).toEqual(['flaky UPSTREAM_UNAVAILABLE'])
  expect(failing.calls).toHaveLength(2)
  expect(onConnection).not.toHaveBeenCalled()

  writeFiles(folder, {
    'weft.yaml': { ...config, upstreams: { ...config.upstreams, flaky: { ...flaky, timeout: '5s' } } },
  })
  await gateway.reload()
  expect(await ask()).toEqual(['flaky UPSTREAM_ERROR'])
})

test('a slow mutation runs once and is answered, though a reload replaces its upstream', async () => {
  const { query, gateway, backend, folder, config } = await startShop()
  let finish
  backend.routes['/orders'] = () => new Promise((resolve) => (finish = resolve))
  const ordering = query('mutation { order(input: { id: 1 }) }')
  await vi.waitUntil(() => finish)

  writeFiles(folder, {
    'weft.yaml': { ...config, upstreams: { api: { rest: `${backend.url}/v2` } } },
    'schema.graphql': field('one'),
  })
  await gateway.reload()
  expect(await query('{ one }')).toEqual({ data: { one: '/v2/one' } })
  finish(true)

  expect(await ordering).toEqual({ data: { order: true } })
  expect(backend.calls).toEqual(['POST /orders', 'GET /v2/one'])
})
