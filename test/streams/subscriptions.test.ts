import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { hang, inTurn } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { federation2, startSubgraphs } from '../support/subgraph.ts'
import { AUTH, bearer } from '../support/tokens.ts'
import { bareSocket, bareSse, CLIENTS, eventually, socketClient, sseClient, sseGetClient, storyOf } from './clients.ts'
import { SOURCES, shared, TICKS, Ticker, tickingGateway, UPSTREAMS } from './sources.ts'

const LONG = '9007199254740993'
const JOINED = 'subscription($topic: String) { ticks(topic: $topic) { n product { name } } }'

describe.each(SOURCES)('from %s', (kind) => {
  test('events reach each kind of client, with a join made afresh for each, until the source completes', async () => {
    const { url, ticker, calls } = await tickingGateway(kind, { config: { limits: { calls: 1 } } })

    for (const connect of [socketClient, sseClient, sseGetClient]) {
      const { ended } = connect(url).run(JOINED, { topic: 'tea' })
      await ticker.send({ n: 1, productId: 7 }, { n: 2, productId: 7 })
      await ticker.end()

      expect(await ended).toEqual([1, 2].map((n) => ({ data: { ticks: { n, product: { name: 'Product 7' } } } })))
      expect(calls.splice(0)).toEqual(['GET /products?id=7', 'GET /products?id=7'])
      expect(ticker.asked.splice(0)).toEqual([{ topic: 'tea' }])
    }
  })

  test('a client that leaves ends the stream at its source', async () => {
    const { url, ticker } = await tickingGateway(kind)
    const ways = [
      () => socketClient(url).run(TICKS).leave,
      async () => {
        const response = await bareSse(url, { query: TICKS })
        return () => response.destroy()
      },
      async () => {
        const { socket, subscribe } = await bareSocket(url)
        subscribe('1', TICKS)
        return () => socket.terminate()
      },
    ]

    for (const subscribe of ways) {
      const leave = await subscribe()
      await eventually(() => ticker.open).toBe(1)
      leave()
      await eventually(() => ticker.open).toBe(0)
    }
  })

  test('neither timeout nor deadline cuts an open stream, and each event has a deadline of its own', async () => {
    const options = { clock: { timeout: '500ms' }, bff: { deadline: '500ms' } }
    const { url, ticker, backend } = await tickingGateway(kind, options)
    backend.routes['/products'] = inTurn(hang, backend.routes['/products'])

    const { ended } = socketClient(url).run(JOINED)
    await ticker.send({ n: 1, productId: 7 }, { n: 2, productId: 7 })
    await eventually(() => backend.calls.length).toBe(2)
    await sleep(60)
    await ticker.send({ n: 3, productId: 7 })
    await ticker.end()

    expect(storyOf(await ended)).toEqual(['ticks.product UPSTREAM_TIMEOUT', 2, 3])
  })
})

test.each(UPSTREAMS)('header rules reach an upstream that speaks %s', async (kind) => {
  const clock = { forwardHeaders: ['accept-language'], headers: { 'x-user': '${auth.sub}' } }
  const { url, ticker, source } = await tickingGateway(kind, { clock, config: { pipeline: [AUTH] } })
  const headers = { ...(await bearer({ sub: 'ann' })), 'accept-language': 'de', 'x-other': 'no' }

  for (const connect of Object.values(CLIENTS)) connect(url, { headers }).run(TICKS)
  await eventually(() => ticker.open).toBe(2)

  for (const sent of source.headers()) {
    expect(sent).toMatchObject({ 'accept-language': 'de', 'x-user': 'ann', 'x-request-id': expect.any(String) })
    expect(Object.keys(sent).filter((name) => name === 'x-other' || name === 'authorization')).toEqual([])
  }
})

test('a long integer keeps its digits to an rpc and back', async () => {
  const { url, ticker, calls } = await tickingGateway('gRPC')
  const { send, messages } = await bareSocket(url)
  const query = 'subscription($from: JSON) { ticks(from: $from) { productId product { id } } }'

  send(`{"id":"1","type":"subscribe","payload":{"query":"${query}","variables":{"from":${LONG}}}}`)
  await ticker.send({ productId: LONG })

  await eventually(() => messages()[0]?.payload).toEqual({
    data: { ticks: { productId: LONG, product: { id: LONG } } },
  })
  expect(ticker.asked).toEqual([{ from: LONG }])
  expect(calls).toEqual([`GET /products?id=${LONG}`])
})

test('each event of a subgraph is joined with another subgraph and with REST, afresh', async () => {
  const ticker = new Ticker()
  let stars = 0
  const { config, clock, reviews } = await startSubgraphs({
    clock: federation2(
      `type Query { ok: Boolean } type Subscription { ticks: Tick } type Tick { n: Int, product: Product }
        type Product @key(fields: "id") { id: ID! }`,
      { Subscription: { ticks: { subscribe: () => ticker.stream(), resolve: (event) => event } } },
    ),
    reviews: federation2('type Product @key(fields: "id") { id: ID!, stars: Int }', {
      Product: { stars: () => ++stars },
    }),
  })
  const { url, calls } = await gatewayFor(
    'extend type Product { name: String @rest(upstream: "api", path: "/names/${parent.id}") }',
    { '/names/7': () => `Read ${calls.length}` },
    { config },
  )

  const { ended } = sseClient(url).run('subscription { tick: ticks { n product { name ... @defer { stars } } } }')
  await ticker.send(...[1, 2, 3].map((n) => ({ n, product: { id: 7 } })))
  await ticker.end()

  expect(await ended).toEqual(
    [1, 2, 3].map((n) => ({ data: { tick: { n, product: { name: `Read ${n}`, stars: n } } } })),
  )
  expect(calls).toEqual(Array(3).fill('GET /names/7'))
  expect([clock.operations.length, reviews.operations.length]).toEqual([1, 3])
})

test.each([
  ['interpreted', {}],
  ['stitched', { withoutFetchPlan: true }],
])('each event of an rpc is joined with a subgraph, %s', async (executor, switches) => {
  const { config, reviews } = await startSubgraphs({
    reviews: federation2('type Tick @key(fields: "n") { n: Int, stars: Int }', { Tick: { stars: ({ n }) => n * 2 } }),
  })
  const schema = 'extend type Tick @key(fields: "n")'
  const { url, ticker, logs } = await tickingGateway('gRPC', {
    config: { ...config, log: { level: 'debug' } },
    schema,
    switches,
  })

  const { ended } = socketClient(url).run('subscription { ticks { stars } }')
  await ticker.send({ n: 1 }, { n: 1 })
  await ticker.end()

  expect(await ended).toEqual(Array(2).fill({ data: { ticks: { stars: 2 } } }))
  expect([ticker.asked.length, reviews.operations.length]).toEqual([1, 2])
  expect(new Set(logs.flatMap((line) => line.executor ?? []))).toEqual(new Set([executor]))
})

test('a subscription over HTTP needs a client that takes events', async () => {
  const { post, ticker } = await tickingGateway('code')

  const reply = await post('/graphql', { query: TICKS }, { headers: { accept: 'application/json' } })

  expect([reply.status, codesOf(await reply.json())]).toEqual([406, ['BAD_USER_INPUT']])
  expect(ticker.asked).toEqual([])
})

test('an event stream has the headers and events that the protocol names', async () => {
  const { url, ticker } = await tickingGateway('code')

  const response = await bareSse(url, { query: TICKS })
  await ticker.send({ n: 1 })
  await ticker.end()

  expect(response.headers).toMatchObject({ 'content-type': 'text/event-stream', 'cache-control': 'no-cache' })
  expect((await response.toArray()).join('').replaceAll(/^:\n\n/gm, '')).toBe(
    'event: next\ndata: {"data":{"ticks":{"n":1}}}\n\nevent: complete\ndata:\n\n',
  )
  expect(storyOf(await sseClient(url).run('subscription { tocks }').ended)).toEqual(['GRAPHQL_VALIDATION_FAILED'])
})

describe('"subscribe" in code', () => {
  const withCode = (subscribe, routes = {}, more = {}) =>
    gatewayFor('type Subscription { ticks: Tick } type Tick { n: Int }', routes, {
      resolvers: `const deliberate = (message, code) => Object.assign(new Error(message), { name: 'GraphQLError', extensions: { code } })
        export default { Subscription: { ticks: { subscribe: ${subscribe} } } }`,
      ...more,
    })

  test('may poll: no read is remembered, and calls are counted per event', async () => {
    const { url, calls } = await withCode(
      `async function* (_, __, { rest }) {
        for (let n = 0; n < 6; ) {
          n = await rest('api', { path: '/n' })
          if (n % 2 === 0) yield { ticks: { n } }
        }
      }`,
      { '/n': inTurn(1, 2, 3, 4, 5, 6) },
      { config: { limits: { calls: 2 } } },
    )

    expect(storyOf(await sseClient(url).run(TICKS).ended)).toEqual([2, 4, 6])
    expect(calls).toEqual(Array(6).fill('GET /n'))
  })

  test.each([
    ['before its stream', `() => { throw deliberate('Not yours.', 'FORBIDDEN') }`, ['FORBIDDEN']],
    [
      'in its stream',
      `async function* () { yield { ticks: { n: 1 } }; throw deliberate('Gone.', 'CONFLICT') }`,
      [1, 'CONFLICT'],
    ],
    ['by accident', `async function* () { yield { ticks: { n: 1 } }; throw new Error('a secret') }`, [1, 'INTERNAL']],
    ['by giving no stream', '() => 7', ['INTERNAL']],
  ])('may fail %s', async (_when, subscribe, story) => {
    const { url } = await withCode(subscribe)

    const results = await socketClient(url).run(TICKS).ended

    expect(storyOf(results)).toEqual(story)
    expect(JSON.stringify(results)).not.toContain('secret')
  })

  test('has its stream stopped when that comes after the deadline', async () => {
    const ticker = new Ticker()
    const { url } = await withCode(
      `(_, __, { signal }) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(${shared(ticker)}.stream())))`,
      {},
      { bff: { deadline: '300ms' } },
    )

    expect(storyOf(await socketClient(url).run(TICKS).ended)).toEqual(['UPSTREAM_TIMEOUT'])
    await eventually(() => [ticker.asked.length, ticker.open]).toEqual([1, 0])
  })
})
