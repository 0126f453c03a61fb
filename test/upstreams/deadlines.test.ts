import { expect, test, vi } from 'vitest'
import { after, hang, inTurn, reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const schema = `
  type Query {
    fast: Int @rest(upstream: "api", path: "/fast")
    slow: Int @rest(upstream: "api", path: "/slow")
    hasty: Int @rest(upstream: "api", path: "/slow", timeout: "50ms")
    search(n: Int): Int @rest(upstream: "api", method: POST, path: "/slow", body: "\${args.n}")
  }
  type Mutation { write: Int @rest(upstream: "api", method: PUT, path: "/slow") }`

const dropConnection = (_request, response) => response.destroy()

test.each([
  ['the deadline', '{ fast slow }', { bff: { deadline: '400ms' }, upstream: { timeout: '1h' } }],
  ["the upstream's timeout", '{ fast slow }', { bff: { deadline: '1h' }, upstream: { timeout: '400ms' } }],
  ["the field's timeout", '{ fast slow: hasty }', { bff: { deadline: '1h' }, upstream: { timeout: '1h' } }],
])('at %s, a screen has what arrived, and the hanging call is cancelled', async (_name, operation, more) => {
  const { query, requests } = await gatewayFor(schema, { '/fast': 1, '/slow': hang }, more)

  const result = await query(operation)
  expect(result.data).toEqual({ fast: 1, slow: null })
  expect(codesOf(result)).toEqual(['slow UPSTREAM_TIMEOUT'])
  await vi.waitFor(() =>
    expect(requests.filter(({ path }) => path === '/slow')).toMatchObject([{ wasCancelled: true }]),
  )
})

test('a body that trickles is cut off too', async () => {
  const trickle = (_request, response) => response.writeHead(200).write(' ')
  const { query } = await gatewayFor(schema, { '/slow': trickle }, { upstream: { timeout: '100ms' } })

  expect(codesOf(await query('{ slow }'))).toEqual(['slow UPSTREAM_TIMEOUT'])
})

test('a client that hangs up cancels its reads', async () => {
  const { post, requests, logs } = await gatewayFor(
    schema,
    { '/slow': hang },
    { upstream: { timeout: '1h' }, bff: { deadline: '1h' } },
  )
  const client = new AbortController()

  post('/graphql', { query: '{ slow }' }, { signal: client.signal }).catch(() => {})
  await vi.waitUntil(() => requests.length === 1)
  client.abort()
  await vi.waitFor(() => expect(requests[0].wasCancelled).toBe(true))
  expect(logs.filter(({ msg }) => msg !== 'listening')).toMatchObject([{ msg: 'request', status: 499 }])
})

test('a client that hangs up cancels no part of a mutation', async () => {
  const { post, requests } = await gatewayFor(schema, { '/slow': after(150, 1) })
  const client = new AbortController()

  post('/graphql', { query: 'mutation { a: write b: write }' }, { signal: client.signal }).catch(() => {})
  await vi.waitUntil(() => requests.length === 1, { interval: 5 })
  client.abort()
  await vi.waitFor(() => expect(requests).toMatchObject([{ wasCancelled: false }, { wasCancelled: false }]), 5000)
})

test.each([502, 503, 504])('a read is tried again after a %i, also when it is a POST', async (status) => {
  const { query, calls } = await gatewayFor(schema, { '/slow': inTurn(reply(status), reply(status), 7) })

  expect(await query('{ search(n: 1) }')).toEqual({ data: { search: 7 } })
  expect(calls).toEqual(Array(3).fill('POST /slow'))
})

test.each([
  ['a read that keeps failing', '{ slow }', 503, 3],
  ['a read that gets a 500', '{ slow }', 500, 1],
  ['a read that gets a 429', '{ slow }', 429, 1],
  ['a write', 'mutation { write }', 503, 1],
])('%s is sent a fixed number of times', async (_name, operation, status, times) => {
  const { query, calls } = await gatewayFor(schema, { '/slow': reply(status) })

  expect((await query(operation)).errors).toHaveLength(1)
  expect(calls).toHaveLength(times)
})

test('when a reused socket is closed, a read is tried again and a write is not', async () => {
  const { query, calls, backend } = await gatewayFor(schema, {
    '/slow': inTurn(1, dropConnection, 2, dropConnection, 3),
  })
  let connections = 0
  backend.server.on('connection', () => connections++)

  await query('{ slow }')
  expect(await query('{ slow }')).toEqual({ data: { slow: 2 } })
  expect(codesOf(await query('mutation { write }'))).toEqual(['write UPSTREAM_UNAVAILABLE'])
  expect(calls).toEqual(['GET /slow', 'GET /slow', 'GET /slow', 'PUT /slow'])
  expect(connections).toBe(2)
})

test('retries stay within their budget', async () => {
  const { query, calls } = await gatewayFor(schema, { '/slow': reply(503) }, { upstream: { breaker: false } })
  const startedAt = performance.now()

  await query(`{ ${Array.from({ length: 200 }, (_, n) => `a${n}: search(n: ${n})`).join(' ')} }`)
  const budget = 200 * 0.2 + 10 + (performance.now() - startedAt) / 100
  expect(calls.length).toBeGreaterThan(200)
  expect(calls.length).toBeLessThanOrEqual(200 + budget)
})

test('past the concurrency limit calls wait, and past the queue they are refused', async () => {
  let running = 0
  let most = 0
  async function slow() {
    most = Math.max(most, ++running)
    await after(30)()
    running--
    return 1
  }
  const upstream = { concurrency: { max: 2, queue: 2 }, breaker: { minCalls: 1, failureRate: 0.01 } }
  const { query } = await gatewayFor(schema, { '/slow': slow }, { upstream })

  const result = await query(`{ ${[1, 2, 3, 4, 5].map((n) => `a${n}: search(n: ${n})`).join(' ')} }`)
  expect(result.data).toEqual({ a1: 1, a2: 1, a3: 1, a4: 1, a5: null })
  expect(codesOf(result)).toEqual(['a5 OVERLOADED'])
  expect(most).toBe(2)
  expect(await query('{ slow }')).toEqual({ data: { slow: 1 } })
})

test('a call that is still queued at the deadline is never sent, and frees its place', async () => {
  const more = { upstream: { concurrency: { max: 1, queue: 1 } }, bff: { deadline: '300ms' } }
  const { query, calls } = await gatewayFor(schema, { '/slow': hang, '/fast': 1 }, more)

  expect(codesOf(await query('{ slow fast }')).sort()).toEqual(['fast UPSTREAM_TIMEOUT', 'slow UPSTREAM_TIMEOUT'])
  expect(await query('{ fast }')).toEqual({ data: { fast: 1 } })
  expect(calls).toEqual(['GET /slow', 'GET /fast'])
})

test('many quick calls under a long timeout leave no timer or listener behind', async () => {
  const { query } = await gatewayFor(schema, { '/slow': 1 }, { upstream: { timeout: '1h' }, bff: { deadline: '1h' } })
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
  const onWarning = vi.fn()
  process.on('warning', onWarning)
  const before = timers()

  const operation = `{ ${Array.from({ length: 30 }, (_, n) => `a${n}: search(n: ${n})`).join(' ')} }`
  for (let run = 0; run < 20; run++) expect((await query(operation)).errors).toBeUndefined()
  process.off('warning', onWarning)
  expect(timers() - before).toBeLessThan(5)
  expect(onWarning).not.toHaveBeenCalled()
})

test('two fields with the same call each have their own timeout', async () => {
  const { query } = await gatewayFor(schema, { '/slow': after(300, 1) })

  for (const operation of ['{ hasty slow }', '{ slow hasty }'])
    expect((await query(operation)).data).toEqual({ slow: 1, hasty: null })
})
