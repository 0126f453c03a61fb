import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { open } from '../proxy/support.ts'
import { after, hang, reply, startBackend } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const schema = 'type Query { at(path: String!): Int @rest(upstream: "api", path: "/${args.path}") }'

const COOL_DOWN = 400
const OPEN = 'UPSTREAM_UNAVAILABLE'

async function guarded(more = {}) {
  const routes = { '/ok': 1, '/fail': reply(500), '/404': reply(404), '/429': reply(429), '/hang': hang }
  const breaker = { minCalls: 4, coolDown: `${COOL_DOWN}ms`, ...more.breaker }
  const gateway = await gatewayFor(schema + (more.schema ?? ''), routes, {
    ...more,
    upstream: { breaker, retries: 0, ...more.upstream },
  })
  const call = async (path) => (await gateway.query(`{ at(path: "${path}") }`)).errors?.[0].extensions.code ?? 'ok'
  async function callEach(...paths) {
    const outcomes = []
    for (const path of paths) outcomes.push(await call(path))
    return outcomes
  }
  const trip = () => callEach('fail', 'fail', 'fail', 'fail')
  const states = () => gateway.logs.filter(({ msg }) => msg.startsWith('breaker')).map(({ msg }) => msg.slice(8))
  return { ...gateway, routes, call, callEach, trip, states, coolDown: () => sleep(COOL_DOWN + 20) }
}

test('it opens at its failure rate once it has seen enough calls, and then spares the backend', async () => {
  const { callEach, calls } = await guarded()

  expect(await callEach('fail', 'ok', 'ok', 'fail', 'ok')).toEqual([
    'UPSTREAM_ERROR',
    'ok',
    'ok',
    'UPSTREAM_ERROR',
    OPEN,
  ])
  expect(calls).toHaveLength(4)
})

test('a 4xx is no failure, and false switches the breaker off', async () => {
  const on = await guarded()
  const off = await guarded({ upstream: { breaker: false } })

  expect((await on.callEach(...Array(12).fill('429'), 'ok')).at(-1)).toBe('ok')
  expect((await off.callEach(...Array(12).fill('fail'), 'ok')).at(-1)).toBe('ok')
})

test('a probe that is answered with 404 closes it, and it opens a second time on fresh counts', async () => {
  const { trip, call, callEach, coolDown, states } = await guarded()

  await trip()
  for (let refused = 0; refused < 20; refused++) await call('404')
  await coolDown()
  await call('404')
  expect(states()).toEqual(['open', 'closed'])
  expect(await callEach('fail', 'fail', 'fail', 'fail')).not.toContain('ok')
  expect(states()).toEqual(['open', 'closed', 'open'])
})

test('after closing, one failure does not open it again', async () => {
  const { trip, callEach, coolDown } = await guarded()

  await trip()
  await coolDown()
  expect(await callEach('ok', 'fail', 'ok')).toEqual(['ok', 'UPSTREAM_ERROR', 'ok'])
})

test('of 50 calls at the end of the cool-down only the probe gets through, and its failure opens it again', async () => {
  const { trip, call, query, coolDown, calls, routes } = await guarded()
  routes['*'] = after(50, reply(500))

  await trip()
  await coolDown()
  const result = await query(`{ ${Array.from({ length: 50 }, (_, n) => `a${n}: at(path: "p${n}")`).join(' ')} }`)
  expect(codesOf(result).filter((code) => code.endsWith(OPEN))).toHaveLength(49)
  expect(await call('ok')).toBe(OPEN)
  expect(calls.slice(4)).toEqual(['GET /p0'])
})

test.each([
  ['failure does not keep it open', reply(500), 'ok', ['open', 'closed']],
  ['success does not close it', 1, 'fail', ['open', 'open']],
])('after the trip, a late %s', async (_name, lateAnswer, probe, expected) => {
  const { trip, call, coolDown, routes, calls, states } = await guarded()
  let land
  routes['/late'] = () => new Promise((resolve) => (land = resolve))

  const late = call('late')
  await vi.waitUntil(() => calls.length === 1)
  await trip()
  await coolDown()
  land(lateAnswer)
  await late
  await call(probe)
  expect(calls.at(-1)).toBe(`GET /${probe}`)
  expect(states()).toEqual(expected)
})

test('a probe whose client hangs up decides nothing, and the next call is the probe', async () => {
  const { trip, call, post, coolDown, requests, states } = await guarded()
  const client = new AbortController()

  await trip()
  await coolDown()
  post('/graphql', { query: '{ at(path: "hang") }' }, { signal: client.signal }).catch(() => {})
  await vi.waitUntil(() => requests.length === 5)
  client.abort()
  await vi.waitUntil(() => requests[4].wasCancelled)
  expect(states()).toEqual(['open'])
  expect(await call('ok')).toBe('ok')
})

test('calls that hang for longer than the window open it', async () => {
  const { call } = await guarded({ breaker: { window: '200ms', coolDown: '1m' }, upstream: { timeout: '400ms' } })

  await Promise.all(Array.from({ length: 4 }, () => call('hang')))
  expect(await call('ok')).toBe(OPEN)
})

test('a call that the deadline cut off is a failure only if it had half of the deadline', async () => {
  const other = await startBackend({ '/wait': after(450, {}) })
  const { query, call, states } = await guarded({
    schema: `extend type Query { later: Later @rest(upstream: "other", path: "/wait") }
      type Later { hang: Int @rest(upstream: "api", path: "/hang") }`,
    config: { upstreams: { other: { rest: other.url } } },
    breaker: { minCalls: 1 },
    bff: { deadline: '800ms' },
  })

  expect(codesOf(await query('{ later { hang } }'))).toEqual(['later.hang UPSTREAM_TIMEOUT'])
  expect(states()).toEqual([])
  expect(await call('hang')).toBe('UPSTREAM_TIMEOUT')
  expect(states()).toEqual(['open'])
})

test('a slow call is answered and counts as a failure, also as the probe', async () => {
  const { callEach, call, routes, coolDown, states } = await guarded({ breaker: { slowCall: '250ms', minCalls: 2 } })
  routes['/slow'] = after(270, 1)

  expect(await callEach('slow', 'slow', 'ok')).toEqual(['ok', 'ok', OPEN])
  await coolDown()
  await call('slow')
  await coolDown()
  await call('ok')
  expect(states()).toEqual(['open', 'open', 'closed'])
})

test("a client's slow upload is no slow call", async () => {
  const bff = { routes: [{ path: '/ok', proxy: { upstream: 'api' } }] }
  const { url, states } = await guarded({ breaker: { slowCall: '250ms', minCalls: 1 }, bff })
  const { outgoing, response } = open(url, '/ok', { method: 'POST' })

  outgoing.write('first')
  await sleep(350)
  outgoing.end('second')
  expect((await response).resume().statusCode).toBe(200)
  expect(states()).toEqual([])
})
