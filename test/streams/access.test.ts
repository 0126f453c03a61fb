import { describe, expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { federation2, startSubgraphs } from '../support/subgraph.ts'
import { AUTH, bearer, inSeconds, OPTIONAL_AUTH, SECRET, sign } from '../support/tokens.ts'
import { bareSocket, CLIENTS, eventually, multipartClient, socketClient, storyOf } from './clients.ts'
import { TICKS, Ticker, tickingGateway } from './sources.ts'

const SCHEMA = `
  type Query {
    me: String @rest(upstream: "api", path: "/users/\${auth.sub}") @authenticated
    news: String @rest(upstream: "api", path: "/news") @cache(ttl: "1m", scope: PUBLIC)
    things: [Thing] @rest(upstream: "api", path: "/things")
  }
  interface Thing { id: ID }
  type Book implements Thing { id: ID, price: Int @rest(upstream: "api", path: "/price") @authenticated }
  type Secret implements Thing @authenticated { id: ID }`

const ROUTES = {
  '/users/ann': 'Ann',
  '/news': 'News',
  '/things': [
    { __typename: 'Book', id: 1 },
    { __typename: 'Secret', id: 2 },
  ],
}

const behind = (pipeline, { config, ...more } = {}) =>
  gatewayFor(SCHEMA, ROUTES, { config: { pipeline, ...config }, ...more })
const ask = async (client, query) => (await client.run(query).ended)[0]
const ANN = { data: { me: 'Ann' } }

describe('each operation on a socket passes', () => {
  test('auth, by the upgrade’s header or by the connection parameters', async () => {
    const { url, calls } = await behind([AUTH])
    const { authorization } = await bearer({ sub: 'ann' })
    const me = (options) => ask(socketClient(url, options), '{ me }')

    expect(await me({ headers: { authorization } })).toEqual(ANN)
    expect(await me({ connectionParams: { Authorization: authorization } })).toEqual(ANN)
    expect(await me({ connectionParams: { headers: { authorization } } })).toEqual(ANN)
    for (const connectionParams of [undefined, { authorization: 'Bearer wrong' }, { authorization: 7 }]) {
      expect(codesOf(await me({ connectionParams }))).toEqual(['UNAUTHENTICATED'])
    }
    expect(calls).toEqual(Array(3).fill('GET /users/ann'))
  })

  test('no other connection parameter as a header, and no line break in that one', async () => {
    const { url, requests } = await behind([OPTIONAL_AUTH], { upstream: { forwardHeaders: ['x-role'] } })
    await ask(socketClient(url, { connectionParams: { 'x-role': 'staff' } }), '{ things { __typename } }')
    expect(requests.map(({ headers }) => headers['x-role'])).toEqual([undefined])

    const open = await tickingGateway('graphql-ws', { clock: { forwardHeaders: ['authorization'] } })
    const client = socketClient(open.url, { connectionParams: { authorization: 'a\r\nx-role: staff' } })
    expect(storyOf(await client.run(TICKS).ended)).toEqual(['ticks BAD_USER_INPUT'])
    expect(open.source.headers()).toEqual([])
  })

  test('policy and rateLimit', async () => {
    const pipeline = [AUTH, { policy: 'staff' }, { rateLimit: { limit: 1, per: '1h' } }]
    const { url, calls } = await behind(pipeline, { config: { policies: { staff: { roles: ['staff'] } } } })
    const guest = socketClient(url, { headers: await bearer({ sub: 'bob' }) })
    const staff = socketClient(url, { headers: await bearer({ sub: 'ann', roles: ['staff'] }) })

    expect(codesOf(await ask(guest, '{ me }'))).toEqual(['FORBIDDEN'])
    expect(await ask(staff, '{ me }')).toEqual(ANN)
    expect(codesOf(await ask(staff, '{ me }'))).toEqual(['RATE_LIMITED'])
    expect(calls).toEqual(['GET /users/ann'])
  })

  test('the cache, which keeps no stream', async () => {
    const { url, calls, logs } = await behind([OPTIONAL_AUTH, 'cache'], { config: { log: { level: 'debug' } } })
    const client = socketClient(url)

    for (const _ of [1, 2]) expect(await ask(client, '{ news }')).toEqual({ data: { news: 'News' } })
    expect(logs.filter(({ executor }) => executor)).toHaveLength(1)
    for (const _ of [1, 2]) expect(await client.run('{ ... @defer { news } }').ended).toHaveLength(2)
    expect(calls).toEqual(['GET /news'])
  })

  test('a module, whatever that answers with', async () => {
    const filter = `export default () => async (request, next) => {
      const { variables } = await request.json()
      if (variables?.bytes) return { status: 200, headers: {}, body: Buffer.from('{"data":{"me":"Bytes"}}') }
      if (variables) return { headers: {}, ...variables }
      return next({ ...request, headers: request.headers, identity: { kind: 'user', issuer: 'x', claims: { sub: 'ann' } } })
    }`
    const { url } = await behind([{ module: { path: 'filter.ts' } }], { files: { 'filter.ts': filter } })
    const client = socketClient(url)
    const answered = async (reply) => (await client.run('{ me }', reply).ended)[0]

    expect(await answered(undefined)).toEqual(ANN)
    expect(await answered({ bytes: true })).toEqual({ data: { me: 'Bytes' } })
    expect(codesOf(await answered({ status: 403, body: 'No.' }))).toEqual(['FORBIDDEN'])
    expect(codesOf(await answered({ status: 401, body: '{"errors":[{"why":1}]}' }))).toEqual(['UNAUTHENTICATED'])
    expect(codesOf(await answered({ status: 500 }))).toEqual(['INTERNAL'])
    expect(codesOf(await answered({ status: 200, body: '<html>' }))).toEqual(['INTERNAL'])
  })
})

describe('a guard refuses the same', () => {
  const REFUSALS = ['me UNAUTHENTICATED', 'things.0.price UNAUTHENTICATED', 'things.1 UNAUTHENTICATED']
  const allCodes = (results) => results.flatMap((result) => [result, ...(result.incremental ?? [])]).flatMap(codesOf)

  test.each([
    ['over a socket', socketClient, '{ me things { id ... on Book { price } } }'],
    ['under @defer', multipartClient, '{ ... @defer { me things { id ... on Book @defer { price } } } }'],
    ['under @stream', socketClient, '{ me things @stream { id ... on Book { price } } }'],
  ])('%s', async (_way, connect, document) => {
    const { url, query, calls } = await behind([OPTIONAL_AUTH])

    expect(allCodes(await connect(url).run(document).ended).sort()).toEqual(REFUSALS)
    expect(codesOf(await query(document)).sort()).toEqual(REFUSALS)
    expect(calls).toEqual(['GET /things', 'GET /things'])
  })

  test.each([{}, { withoutFetchPlan: true }])('in a subgraph, with the switches %j', async (switches) => {
    const ticker = new Ticker()
    const ticks = { subscribe: () => ticker.stream(), resolve: (event) => event }
    const { config, clock } = await startSubgraphs({
      clock: federation2(
        `type Query { tick: Tick } type Tick { n: Int, secret: Int @authenticated }
        type Subscription { ticks: Tick, guarded: Tick @authenticated }`,
        { Query: { tick: () => ({ n: 1, secret: 2 }) }, Subscription: { ticks, guarded: ticks } },
      ),
    })
    const { url } = await gatewayFor(SCHEMA, {}, { config: { ...config, pipeline: [OPTIONAL_AUTH] }, switches })
    const client = socketClient(url)

    expect(allCodes(await client.run('subscription { guarded { n } }').ended)).toEqual(['guarded UNAUTHENTICATED'])
    expect(clock.operations).toEqual([])
    expect(allCodes(await client.run('{ tick { n ... @defer { secret } } }').ended)).toEqual([
      'tick.secret UNAUTHENTICATED',
    ])

    const { received } = client.run('subscription { ticks { n secret } }')
    await ticker.send({ n: 1, secret: 2 })
    const [event] = await received(1)
    expect([event.data, codesOf(event)]).toEqual([{ ticks: { n: 1, secret: null } }, ['ticks.secret UNAUTHENTICATED']])
    expect(clock.operations.map(({ query }) => query.includes('secret'))).toEqual([false, false])
  })
})

test('a token that expires ends a subscription on both transports, and later operations on the socket', async () => {
  const { url, ticker } = await tickingGateway('gRPC', { config: { pipeline: [AUTH] } })
  const headers = await bearer({ sub: 'ann', exp: inSeconds(3) })
  const streams = Object.values(CLIENTS).map((connect) => connect(url, { headers }).run(TICKS))
  await eventually(() => ticker.open).toBe(2)

  await ticker.send({ n: 1 })

  for (const { ended } of streams) expect(storyOf(await ended)).toEqual([1, 'UNAUTHENTICATED'])
  await eventually(() => ticker.open).toBe(0)
  expect(storyOf(await socketClient(url, { headers }).run(TICKS).ended)).toEqual(['UNAUTHENTICATED'])
})

describe('a page of a foreign origin', () => {
  const byCookie = [{ auth: { jwt: { secret: SECRET, cookie: 'token' } } }]
  const from = async (origin) => ({ headers: { origin, cookie: `token=${await sign({ sub: 'ann' })}` } })

  test('gets 403 from the web profile', async () => {
    const { url } = await behind(byCookie, { bff: { profile: 'web', origins: ['https://shop.example'] } })

    await expect(bareSocket(url, await from('https://other.example'))).rejects.toThrow('403')
    for (const origin of ['https://shop.example', url]) {
      expect(await ask(socketClient(url, await from(origin)), '{ me }')).toEqual(ANN)
    }
  })

  test('has its cookies dropped by the mobile profile', async () => {
    const { url } = await behind(byCookie)

    expect(codesOf(await ask(socketClient(url, await from('https://other.example')), '{ me }'))).toEqual([
      'UNAUTHENTICATED',
    ])
    expect(await ask(socketClient(url, await from(url)), '{ me }')).toEqual(ANN)
  })
})
