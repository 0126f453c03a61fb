import { afterEach, describe, expect, test, vi } from 'vitest'
import { after, inTurn, reply, rowsFor } from '../support/backend.ts'
import { clientOf, codesOf, gatewayFor } from '../support/gateway.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const schema = `
  type Query {
    me: User @rest(upstream: "api", path: "/me") @cache(ttl: "1m")
    news(topic: String): JSON @rest(upstream: "api", path: "/news", query: { topic: "\${args.topic}" }) @cache(ttl: "1h", scope: PUBLIC)
    local: JSON @rest(upstream: "api", path: "/news", query: { l: "\${headers.accept-language}", t: "\${auth.tenant}" }) @cache(ttl: "1h", scope: PUBLIC)
    vip: JSON @rest(upstream: "api", path: "/news") @cache(ttl: "1h", scope: PUBLIC) @requiresScopes(scopes: [["vip"]])
    live: JSON @rest(upstream: "api", path: "/news")
    coded: Int
    mine: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${auth.sub}" }) @cache(ttl: "1m", scope: PUBLIC)
    users(ids: [ID]): [User] @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${args.ids}" }) @cache(ttl: "1m")
  }
  type Mutation { rename: User @rest(upstream: "api", method: POST, path: "/me") }
  type User {
    id: ID
    photo: String
    self: User @rest(upstream: "api", path: "/me") @cache(ttl: "1m")
  }`

const ROUTES = {
  '/me': ({ headers }) => ({ id: headers['x-user'], photo: 'p' }),
  '/news': ({ query }) => `${query}`,
  '/users': rowsFor((id) => ({ id })),
}

async function cached(routes = {}, pipeline = [OPTIONAL_AUTH], more = {}) {
  const upstream = {
    headers: { 'x-user': '${auth.sub}', 'x-key': 'k' },
    forwardHeaders: ['x-tenant'],
    returnHeaders: ['set-cookie', 'x-edition'],
    retries: 0,
  }
  const resolvers = 'export default { Query: { coded: () => 1 } }'
  const gateway = await gatewayFor(
    schema,
    { ...ROUTES, ...routes },
    { upstream, resolvers, config: { pipeline, ...more } },
  )
  async function ask(query, headers?, variables?) {
    const response = await gateway.post('/graphql', { query, variables }, { headers })
    return {
      cache: response.headers.get('x-cache-status'),
      status: response.status,
      headers: response.headers,
      ...(await response.json()),
    }
  }
  return { ...gateway, ask }
}

const [ONE, TWO] = [await bearer({ sub: '1' }), await bearer({ sub: '2' })]

afterEach(() => vi.useRealTimers())
const moveClock = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms })

describe('@cache', () => {
  test('keeps a call for its ttl, with all that the upstream sent', async () => {
    const { ask, calls } = await cached()

    await ask('{ me { id } }', ONE)
    expect((await ask('{ me { id photo } }', ONE)).data).toEqual({ me: { id: '1', photo: 'p' } })
    expect(calls).toHaveLength(1)
    moveClock(61_000)
    await ask('{ me { id } }', ONE)
    expect(calls).toHaveLength(2)
  })

  test('two users who ask at the same moment share no call and no entry, even when their calls look alike', async () => {
    let count = 0
    const { query, calls } = await gatewayFor(
      'type Query { me: Int @rest(upstream: "api", path: "/me") @cache(ttl: "1m") }',
      { '/me': () => after(30, ++count)() },
      { config: { pipeline: [OPTIONAL_AUTH, 'cache'] } },
    )
    const both = () => Promise.all([ONE, TWO].map(async (headers) => (await query('{ me }', {}, headers)).data.me))

    const first = await both()
    expect(first.toSorted()).toEqual([1, 2])
    expect(await both()).toEqual(first)
    expect(calls).toHaveLength(2)
  })

  test('a forwarded header is part of the key', async () => {
    const { ask, calls } = await cached()

    for (const tenant of ['a', 'b', 'a']) await ask('{ me { id } }', { ...ONE, 'x-tenant': tenant })
    expect(calls).toHaveLength(2)
  })

  test('a PUBLIC call is shared, and carries nothing of its caller', async () => {
    const { ask, requests } = await cached()

    await ask('{ news }', { ...ONE, 'x-tenant': 'a' })
    await ask('{ news }', TWO)
    expect(requests).toHaveLength(1)
    expect(['x-key', 'x-user', 'x-tenant'].map((name) => requests[0].headers[name])).toEqual([
      'k',
      undefined,
      undefined,
    ])
  })

  test('a batch is cached per key, so only the misses are fetched', async () => {
    const { ask, calls } = await cached()

    await ask('{ users(ids: [1, 2]) { id } }', ONE)
    expect((await ask('{ users(ids: [2, 3, 1]) { id } }', ONE)).data.users).toEqual([
      { id: '2' },
      { id: '3' },
      { id: '1' },
    ])
    await ask('{ users(ids: [3, 1]) { id } }', ONE)
    await ask('{ users(ids: [1]) { id } }', TWO)
    expect(calls).toEqual(['GET /users?id=1&id=2', 'GET /users?id=3', 'GET /users?id=1'])
  })

  test('a failure is not kept', async () => {
    const { ask } = await cached({ '/news': inTurn(reply(500), reply(404), 'good') })

    expect([
      (await ask('{ news }')).data.news,
      (await ask('{ news }')).data.news,
      (await ask('{ news }')).data.news,
    ]).toEqual([null, null, 'good'])
  })

  test('when the first of two clients hangs up, the second gets its answer', async () => {
    const { ask, post, calls } = await cached({ '/news': after(100, 'good') })
    const first = new AbortController()

    post('/graphql', { query: '{ news }' }, { signal: first.signal }).catch(() => {})
    await vi.waitUntil(() => calls.length === 1, { interval: 5 })
    const second = ask('{ news }')
    first.abort()
    expect((await second).data).toEqual({ news: 'good' })
  })

  test('a mutation reads afresh, and leaves the new value behind', async () => {
    const { ask } = await cached({ 'GET /me': inTurn({ photo: 'old' }, { photo: 'new' }, { photo: 'unasked' }) })

    await ask('{ me { photo } }', ONE)
    expect((await ask('mutation { rename { self { photo } } }', ONE)).data.rename.self.photo).toBe('new')
    expect((await ask('{ me { photo } }', ONE)).data.me.photo).toBe('new')
  })
})

describe('the cache filter', () => {
  const withFilter = (routes?, more?) => cached(routes, [{ cache: {} }, OPTIONAL_AUTH], more)
  async function statuses(ask, operation, ...callers) {
    const found = []
    for (const headers of callers) found.push((await ask(operation, headers)).cache)
    return found
  }

  test('keeps a reply for the narrowest scope and the shortest life of its calls', async () => {
    const { ask } = await withFilter()

    expect(await statuses(ask, '{ news }', ONE, TWO, {})).toEqual(['MISS', 'HIT', 'HIT'])
    expect(await statuses(ask, '{ news me { id } }', ONE, TWO, ONE)).toEqual(['MISS', 'MISS', 'HIT'])
    expect((await ask('{ news me { id } }', TWO)).data.me).toEqual({ id: '2' })
    moveClock(61_000)
    expect([(await ask('{ news me { id } }', ONE)).cache, (await ask('{ news }')).cache]).toEqual(['MISS', 'HIT'])
  })

  test('a reply does not outlive a call that was already in the cache', async () => {
    const { ask } = await withFilter()

    await ask('{ me { id } }', ONE)
    moveClock(50_000)
    expect(await statuses(ask, '{ me { photo } }', ONE, ONE)).toEqual(['MISS', 'HIT'])
    moveClock(11_000)
    expect(await statuses(ask, '{ me { photo } }', ONE)).toEqual(['MISS'])
  })

  test.each([
    ['an uncached call', '{ news live }'],
    ['a resolver', '{ news coded }'],
    ['an error', '{ news vip }'],
    ['no call', '{ __typename }'],
    ['a mutation', 'mutation { rename { self { id } } }'],
  ])('a reply with %s is not kept', async (_name, operation) => {
    const { ask } = await withFilter()

    expect(await statuses(ask, operation, ONE, ONE)).toEqual(['BYPASS', 'BYPASS'])
  })

  test('a reply varies by variables, by BFF, and by what its templates read', async () => {
    const { ask, urls } = await withFilter({}, { bffs: { web: { port: 0 } } })
    const topic = async (topic) => (await ask('query($topic: String) { news(topic: $topic) }', {}, { topic })).data.news
    const local = async (language, claims) => {
      const { cache, data } = await ask('{ local }', { 'accept-language': language, ...(await bearer(claims)) })
      return `${cache} ${data.local}`
    }

    expect([await topic('a'), await topic('b')]).toEqual(['topic=a', 'topic=b'])
    expect(await local('fr', { sub: '1', tenant: 'x' })).toBe('MISS l=fr&t=x')
    expect(await local('de', { sub: '1', tenant: 'x' })).toBe('MISS l=de&t=x')
    expect(await local('fr', { sub: '1', tenant: 'y' })).toBe('MISS l=fr&t=y')
    expect(await local('fr', { sub: '2', tenant: 'x' })).toBe('HIT l=fr&t=x')
    await ask('{ news }')
    expect((await clientOf(urls.web).post('/graphql', { query: '{ news }' })).headers.get('x-cache-status')).toBe(
      'MISS',
    )
  })

  test("a reply varies by what a batch's key reads, also where that is missing", async () => {
    const { ask } = await withFilter()

    const found = []
    for (const headers of [{}, ONE, TWO, {}, ONE])
      found.push((await ask('{ news mine { id } }', headers)).data.mine?.id)
    expect(found).toEqual([undefined, '1', '2', undefined, '1'])
  })

  test("a protected field's reply is not served to a token that may not see it", async () => {
    const { ask } = await withFilter()
    const vip = await bearer({ sub: '1', scope: 'vip' })

    expect(await statuses(ask, '{ vip }', vip, vip)).toEqual(['MISS', 'HIT'])
    expect(codesOf(await ask('{ vip }', ONE))).toEqual(['vip FORBIDDEN'])
    expect(codesOf(await ask('{ vip }'))).toEqual(['vip UNAUTHENTICATED'])
  })

  test('listed first, it still looks a reply up only after the filters that can refuse', async () => {
    const { ask } = await cached({}, [{ cache: {} }, OPTIONAL_AUTH, { rateLimit: { limit: 2, per: '1h' } }])

    expect(await statuses(ask, '{ news }', {}, {})).toEqual(['MISS', 'HIT'])
    expect([(await ask('{ news }', { authorization: 'Bearer x' })).status, (await ask('{ news }')).status]).toEqual([
      401, 429,
    ])
  })

  test("a kept reply has the upstream's headers, but never its cookie", async () => {
    const { ask } = await withFilter({ '/news': reply(200, '1', { 'set-cookie': 'id=first', 'x-edition': '7' }) })

    const replies = [await ask('{ news }'), await ask('{ news }'), await ask('{ again: news }')]
    expect(replies.map(({ headers }) => [headers.get('x-edition'), headers.get('set-cookie')])).toEqual([
      ['7', 'id=first'],
      ['7', null],
      ['7', null],
    ])
    expect(new Set(replies.map(({ headers }) => headers.get('x-request-id'))).size).toBe(3)
  })
})
