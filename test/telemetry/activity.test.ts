import { afterEach, expect, test, vi } from 'vitest'
import { adminOf, TEAM_TOKEN } from '../admin/support.ts'
import { after, inTurn, reply } from '../support/backend.ts'
import { HOME, watched } from './support.ts'

afterEach(() => vi.useRealTimers())

test('the overview names the backend at fault, why, and the screens that it hurts, and then its recovery', async () => {
  const { admin, query, tipsBackend } = await watched({ tips: { breaker: { minCalls: 4, coolDown: '200ms' } } })
  const overview = async () => (await admin.call('GET', '/activity')).body
  const levels = async () => {
    const { health, bffs, upstreams } = await overview()
    return [health, ...[...bffs, ...upstreams].map((one) => one.health)].map(({ level }) => level).join(' ')
  }
  expect(await levels()).toBe('idle idle idle idle')
  await query(HOME)
  expect(await levels()).toBe('ok ok ok ok')

  await tipsBackend.stop()
  for (let count = 0; count < 5; count++) await query(HOME)
  const {
    health,
    bffs: [app],
    upstreams: [api, tips],
  } = await overview()
  expect(health).toEqual({
    level: 'failing',
    what: 'tips is failing. Weft has stopped calling it, and tries again now and then. Last failure: cannot be reached (ECONNREFUSED).',
    affects: 'Clients get stale or fallback values in Home (app).',
    advice: 'Check that it is running, and that its address in the config is right.',
  })
  expect(app.health).toEqual({
    level: 'warning',
    what: 'Of the replies of app, 83% have stale or fallback values.',
    advice: 'Look at tips.',
  })
  expect(app.links).toMatchObject([
    { upstream: 'api', failedShare: 0 },
    { upstream: 'tips', failedShare: 5 / 6 },
  ])
  expect([api.figures, tips.figures]).toMatchObject([{ count: 13, cacheHitShare: 5 / 6 }, { count: 6 }])

  await tipsBackend.restart()
  await expect.poll(async () => (await query(HOME)).data.tip).toBe('smile')
  expect((await overview()).health).toMatchObject({
    level: 'warning',
    what: expect.stringMatching(/^tips has failed \d+% of its calls/),
  })
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3000 })
  await query(HOME)
  expect((await overview()).health).toMatchObject({
    what: expect.stringMatching(/^tips answers again/),
    affects: 'Clients got stale or fallback values in Home (app).',
  })
  vi.setSystemTime(Date.now() + 12_000)
  await query(HOME)
  expect(await levels()).toBe('ok ok ok ok')
  const { times, upstreams } = await overview()
  expect([times.length, upstreams[1].series.failedRate.reduce((sum, rate) => sum + rate * 2) >= 5]).toEqual([150, true])
})

test('failed, degraded and slow requests are kept with their calls, and without a secret or a body', async () => {
  const routes = {
    '/products': inTurn(reply(503), reply(500, 'private words')),
    '/tip': inTurn('a', reply(500)),
    '/api/slow': after(1050, 1),
  }
  const { admin, query, get } = await watched({ routes })
  await query('{ news tip }')
  await get('/nowhere')
  await query(
    'query Broken($unused: Boolean = true) { news orders @include(if: $unused) { product { id } } }',
    {},
    { authorization: 'private' },
  )
  await query('{ tip }')
  await get('/api/slow?token=private')

  const { body } = await admin.call('GET', '/activity/requests')
  expect(body.data).toMatchObject([
    { kind: 'slow', path: '/api/slow', route: '/api/:name', calls: [{ upstream: 'api', outcome: 'success' }] },
    {
      kind: 'degraded',
      degraded: { fallback: 1 },
      calls: [{ upstream: 'tips', label: 'Query.tip', why: 'status 500' }],
    },
    {
      kind: 'failed',
      operation: 'Broken',
      errors: ['UPSTREAM_ERROR'],
      cacheReads: [{ label: 'Query.news', hit: 1 }],
      calls: [
        { label: 'Query.orders' },
        { label: 'Order.product', keys: 3, attempts: [{ status: 503 }, { status: 500 }] },
      ],
    },
  ])
  const [orders, products] = body.data[2].calls
  expect(products.start).toBeGreaterThanOrEqual(orders.start + orders.ms - 0.2)
  expect(JSON.stringify(body)).not.toContain('private')
  expect([
    (await adminOf(admin.url, TEAM_TOKEN).call('GET', '/activity')).status,
    (await fetch(`${admin.url}/activity/requests`)).status,
  ]).toEqual([403, 401])
})
