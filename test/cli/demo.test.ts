import { join } from 'node:path'
import { auditServer } from 'graphql-http'
import { expect, test, vi } from 'vitest'
import { start, startWeft } from '../support/command.ts'
import { findProgram } from '../support/programs.js'
import { ROOT } from '../support/project.ts'

async function startDemo() {
  const demo = startWeft(['demo'], { env: { SHOP_MOBILE_PORT: '0', SHOP_WEB_PORT: '0' } })
  const { input: tour } = await demo.printed(/Ctrl-C/)
  const headers = { authorization: /Authorization: ([^"]+)/.exec(tour)[1] }
  const origin = (path) => new RegExp(`(http://[\\d.:]+)${path}`).exec(tour)[1]
  const [mobile, web, control] = [origin('/mobile/'), origin('/web/'), origin('/inventory/')]
  return {
    ...demo,
    tour,
    headers,
    urls: [mobile, web],
    dashboard: async () => (await fetch(`${mobile}/mobile/dashboard`, { headers })).json(),
    control: (path) => fetch(control + path, { method: 'POST' }),
    calls: async () => (await fetch(`${control}/calls`)).json(),
  }
}

test.skipIf(!findProgram('curl'))('every curl command that the demo prints works', async () => {
  const { tour, child, exited } = await startDemo()
  const outputs = []
  for (const command of tour.match(/curl .*/g)) {
    const { code, stdout } = await start('sh', ['-c', `${command} --fail --noproxy '*'`]).exited
    expect(code, command).toBe(0)
    outputs.push(JSON.parse(stdout.split('\r\n\r\n').at(-1)))
  }

  const [mobile, web, graphql, placed, products, , degraded, , recovered] = outputs
  expect(outputs).toHaveLength(9)
  expect(Object.keys(mobile)).toEqual(['me', 'orders', 'unreadCount'])
  expect(mobile).toMatchObject({
    me: { name: 'Demo Customer', avatar: expect.stringMatching(/png$/) },
    unreadCount: 2,
    orders: { length: 5 },
  })
  expect(mobile.orders[0].items[0]).toEqual({
    quantity: 1,
    product: { name: 'Linen towel', stock: { available: true } },
  })
  expect(web.orders[0]).toMatchObject({ total: 27_700, items: [{ product: { stock: { quantity: 80 } } }, {}] })
  expect(graphql.data.orders).toHaveLength(2)
  expect(placed.order).toMatchObject({ id: '108', status: 'PLACED' })
  expect(products.products.total).toBe(2)
  expect(degraded._degraded[0]).toEqual({ path: ['orders', 0, 'items', 0, 'product', 'stock'], served: 'fallback' })
  expect(Object.keys(recovered)).toEqual(Object.keys(mobile))
  child.kill('SIGINT')
  expect(await exited).toMatchObject({ code: 0, stderr: '' })
})

test('the dashboard costs one call to each backend', async () => {
  const { dashboard, calls } = await startDemo()

  await dashboard()
  expect(await calls()).toEqual({ users: 1, orders: 1, catalog: 1, notifications: 1, inventory: 1 })
})

test.each([
  ['notifications', 'hang', '_errors'],
  ['notifications', 'stop', '_errors'],
  ['inventory', 'hang', '_degraded'],
  ['inventory', 'stop', '_degraded'],
])(
  'after %s/%s the dashboard has the rest, and the breaker opens, spares the backend and closes',
  async (name, action, report) => {
    const { dashboard, control, calls, printed } = await startDemo()
    const whole = await dashboard()

    await control(`/${name}/${action}`)
    for (const screen of await Promise.all([dashboard(), dashboard(), dashboard()])) {
      expect(screen).toMatchObject({ me: whole.me, orders: whole.orders.map(({ id }) => ({ id })) })
      expect(screen).toHaveProperty(report)
    }
    await printed(new RegExp(`"upstream":"${name}","msg":"breaker open"`))

    await control(`/${name}/start`)
    const before = (await calls())[name]
    expect(await dashboard()).toHaveProperty(report)
    expect((await calls())[name]).toBe(before)
    await vi.waitFor(async () => expect(await dashboard()).toEqual(whole), { timeout: 10_000, interval: 200 })
    await printed(/breaker closed/)
  },
)

test("graphql-http's audit passes on both of the shop's BFFs", async () => {
  const { urls, headers } = await startDemo()
  const fetchFn = (url, init) => fetch(url, { ...init, headers: { ...init?.headers, ...headers } })

  for (const url of urls) {
    const results = await auditServer({ url: `${url}/graphql`, fetchFn })
    expect(new Set(results.map(({ status }) => status))).toEqual(new Set(['ok']))
  }
})

test("codegen types the shop's resolvers and both apps' operations", async () => {
  const run = (...args) => start('npx', ['--no', '--', ...args]).exited

  expect(await run('graphql-codegen')).toMatchObject({ code: 0 })
  expect(await run('tsc', '--project', 'examples/shop')).toMatchObject({ code: 0, stdout: '' })
  const [mobile, web] = await Promise.all(
    ['mobile', 'web'].map((app) => import(join(ROOT, 'examples/shop/generated', app, 'graphql.ts'))),
  )
  expect(Object.keys(mobile)).toEqual(expect.arrayContaining(['MobileDashboardDocument', 'PlaceOrderDocument']))
  expect(Object.keys(web)).toEqual(expect.arrayContaining(['WebDashboardDocument', 'ProductsDocument']))
}, 120_000)
