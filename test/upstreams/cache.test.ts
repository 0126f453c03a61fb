import { setTimeout as sleep } from 'node:timers/promises'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { ADMIN, adminOf } from '../admin/support.ts'
import { after, inTurn, reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOf } from '../support/project.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const get = (path) => `@rest(upstream: "api", path: "${path}")`
const post = (path) => `@rest(upstream: "api", method: POST, path: "${path}")`
const PUBLIC = '@cache(ttl: "1m", scope: PUBLIC)'

const schema = `
  type Query {
    news: Int ${get('/news')} @cache(ttl: "1m", scope: PUBLIC, staleWhileRevalidate: "1m")
    weather: Int ${get('/weather')} @cache(ttl: "1m", scope: PUBLIC, staleIfError: "1h")
    product(id: ID!): Product ${get('/products/${args.id}')} ${PUBLIC}
    products(ids: [ID]): [Product]
      @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${args.ids}" })
      @cache(ttl: "1m", scope: PUBLIC, staleIfError: "1h")
    catalog: [Product] ${get('/catalog')} ${PUBLIC}
    seller: Seller ${get('/seller')} ${PUBLIC}
    plain: Int ${get('/plain')}
  }
  type Mutation {
    add: Boolean ${post('/write')} @invalidates(types: ["Product"])
    edit(id: ID): Boolean ${post('/write')} @invalidates(types: ["Product"], id: "\${args.id}")
  }
  type Product { id: ID!, price: Int }
  type Seller { id: ID! }`

const ROUTES = {
  '/write': true,
  '/products': rowsFor((id) => ({ id })),
  '/catalog': [],
  '*': ({ path }) => ({ id: path.split('/').at(-1) }),
}

async function cached(routes = {}, { upstream, pipeline = [], bff } = {}) {
  const config = { admin: ADMIN, pipeline: [OPTIONAL_AUTH, ...pipeline] }
  const gateway = await gatewayFor(
    schema,
    { ...ROUTES, ...routes },
    { upstream: { retries: 0, ...upstream }, config, bff },
  )
  /** The calls that an operation makes. */
  async function callsOf(query, headers?) {
    const before = gateway.calls.length
    expect((await gateway.query(query, {}, headers)).errors).toBeUndefined()
    return gateway.calls.slice(before).sort()
  }
  return { ...gateway, callsOf, admin: adminOf(gateway.urls.admin) }
}

function skipSeconds(seconds) {
  const now = Date.now()
  vi.useFakeTimers({ toFake: ['Date'], now: now + seconds * 1000 })
}
afterEach(() => vi.useRealTimers())

describe('many misses of one key', () => {
  test('500 requests at once make one call', async () => {
    const { query, calls } = await cached({ '/news': after(300, 7) })
    expect(await Promise.all(Array.from({ length: 500 }, () => query('{ news }')))).toEqual(
      Array(500).fill({ data: { news: 7 } }),
    )
    expect(calls).toEqual(['GET /news'])
  })

  test('batches that overlap fetch each key once', async () => {
    const { query, calls } = await cached({ '/products': (request) => sleep(200, ROUTES['/products'](request)) })
    const first = query('{ products(ids: [1, 2]) { id } }')
    await vi.waitUntil(() => calls.length === 1)
    expect((await query('{ products(ids: [3, 2]) { id } }')).data.products).toEqual([{ id: '3' }, { id: '2' }])
    await first
    expect(calls).toEqual(['GET /products?id=1&id=2', 'GET /products?id=3'])
  })

  test('when the first client hangs up, the second still gets its answer', async () => {
    const { post, query, calls } = await cached({ '/news': after(300, 7) })
    const leaving = new AbortController()
    const first = post('/graphql', { query: '{ news }' }, { signal: leaving.signal }).catch(() => 'gone')
    await vi.waitUntil(() => calls.length === 1)
    const second = query('{ news }')
    await sleep(50)
    leaving.abort()
    expect([await first, await second, calls]).toEqual(['gone', { data: { news: 7 } }, ['GET /news']])
  })

  test('a failure is shared, and not kept', async () => {
    const { query, calls } = await cached({ '/news': inTurn(after(300, reply(500)), 7) })
    const failed = await Promise.all([query('{ news }'), query('{ news }')])
    expect(failed.map(codesOf)).toEqual(Array(2).fill(['news UPSTREAM_ERROR']))
    expect([await query('{ news }'), calls.length]).toEqual([{ data: { news: 7 } }, 2])
  })
})

describe('stale values', () => {
  test('staleWhileRevalidate serves the old value at once, while one call fetches the new', async () => {
    const { promise: second, resolve: answer } = withResolvers()
    const { query, calls } = await cached({ '/news': inTurn(1, () => second, 3) })
    await query('{ news }')

    skipSeconds(61)
    expect([await query('{ news }'), await query('{ news }')]).toEqual(Array(2).fill({ data: { news: 1 } }))
    answer(2)
    await expect.poll(() => query('{ news }')).toEqual({ data: { news: 2 } })
    expect(calls).toHaveLength(2)

    skipSeconds(121)
    expect(await query('{ news }')).toEqual({ data: { news: 3 } })
  })

  test('staleIfError stands in for a failure, says so, and ends', async () => {
    const { query, post } = await cached({ '/weather': inTurn(1, reply(500)) }, { pipeline: [{ cache: {} }] })
    await query('{ weather }')

    skipSeconds(61)
    const response = await post('/graphql', { query: '{ w: weather }' })
    expect(await response.json()).toEqual({
      data: { w: 1 },
      extensions: { degraded: [{ path: ['w'], served: 'stale' }] },
    })
    expect(response.headers.get('x-cache-status')).toBe('STALE')
    skipSeconds(3600)
    expect(codesOf(await query('{ weather }'))).toEqual(['weather UPSTREAM_ERROR'])
  })

  test('it does so for each key of a batch, also when the backend is gone', async () => {
    const { query, queryBothWays, backend } = await cached()
    await query('{ products(ids: [1, 2]) { id } }')
    skipSeconds(61)
    await backend.stop()

    expect(await queryBothWays('{ products(ids: [2]) { id } }')).toEqual({
      data: { products: [{ id: '2' }] },
      extensions: { degraded: [{ path: ['products'], served: 'stale' }] },
    })
  })

  test('it does not for an answer, which also outdates the old value', async () => {
    const { query } = await cached({ '/weather': inTurn(1, reply(403), reply(500)) })
    await query('{ weather }')
    skipSeconds(61)
    expect([(await query('{ weather }')).data, (await query('{ weather }')).data]).toEqual(
      Array(2).fill({ weather: null }),
    )
  })
})

const EVERYTHING =
  '{ a: product(id: 1) { id } b: product(id: 2) { id } products(ids: [1, 2]) { id } catalog { id } seller { id } }'
const OF_PRODUCT_1 = ['GET /catalog', 'GET /products/1', 'GET /products?id=1']
const OF_PRODUCTS = ['GET /catalog', 'GET /products/1', 'GET /products/2', 'GET /products?id=1&id=2']

describe.each([
  ['of calls', []],
  ['of calls and whole replies', [{ cache: {} }]],
])('invalidation in the cache %s', (_, pipeline) => {
  test('@invalidates drops one id and the lists of its type, or the whole type', async () => {
    const { callsOf, query } = await cached({}, { pipeline })
    await callsOf(EVERYTHING)
    expect(await callsOf(EVERYTHING)).toEqual([])

    await query('mutation { edit(id: 1) }')
    expect(await callsOf(EVERYTHING)).toEqual(OF_PRODUCT_1)
    for (const mutation of ['add', 'edit']) {
      await query(`mutation { ${mutation} }`)
      expect(await callsOf(EVERYTHING)).toEqual(OF_PRODUCTS)
    }
  })

  test('DELETE /cache drops one id, one type, or everything', async () => {
    const { callsOf, admin } = await cached({}, { pipeline })
    await callsOf(EVERYTHING)
    const purges = {
      '?type=Product&id=1': OF_PRODUCT_1,
      '?type=Product': OF_PRODUCTS,
      '': [...OF_PRODUCTS, 'GET /seller'],
    }
    for (const [search, calls] of Object.entries(purges)) {
      expect(await admin.call('DELETE', `/cache${search}`)).toMatchObject({ status: 200 })
      expect(await callsOf(EVERYTHING)).toEqual(calls)
    }
  })

  test('an empty list is fresh after its first item is added, even by a write that seemed to fail', async () => {
    const { query } = await cached({ '/catalog': inTurn([], [{ id: '1' }]), '/write': reply(500) }, { pipeline })
    await query('{ catalog { id } }')
    await query('mutation { edit(id: 1) }')
    expect((await query('{ catalog { id } }')).data.catalog).toEqual([{ id: '1' }])
  })

  test('a slow read that lands after an invalidation is not kept, and nobody who comes after that waits for it', async () => {
    const { promise: slow, resolve: land } = withResolvers()
    const { query, calls } = await cached({ '/products/1': inTurn(() => slow, { id: 1, price: 2 }) }, { pipeline })
    const price = async () => (await query('{ product(id: 1) { price } }')).data.product.price
    const early = price()
    await vi.waitUntil(() => calls.length === 1)
    await query('mutation { edit(id: 1) }')

    expect(await price()).toBe(2)
    land({ id: 1, price: 1 })
    expect([await early, await price()]).toEqual([1, 2])
  })
})

test('DELETE /cache names what is wrong with its query', async () => {
  const { admin } = await cached()
  const refusalOf = async (search) => (await admin.call('DELETE', `/cache?${search}`)).body
  expect(await refusalOf('type=Prodct')).toMatchObject({
    status: 400,
    detail: expect.stringContaining('did you mean "Product"?'),
  })
  expect(await refusalOf('id=1')).toMatchObject({ status: 400, detail: '"id" needs a "type".' })
  expect(await refusalOf('typ=Product')).toMatchObject({ status: 400 })
})

describe("an upstream's own cache", () => {
  test('keeps every read for each caller, and no write', async () => {
    const { callsOf } = await cached({ '/plain': 1 }, { upstream: { cache: { ttl: '1m' } } })
    const [ann, bob] = [await bearer({ sub: 'ann' }), await bearer({ sub: 'bob' })]
    expect([await callsOf('{ plain }', ann), await callsOf('{ plain }', ann), await callsOf('{ plain }', bob)]).toEqual(
      [['GET /plain'], [], ['GET /plain']],
    )
    for (const _ of [1, 2]) expect(await callsOf('mutation { add }', ann)).toEqual(['POST /write'])
  })

  test('as PUBLIC, sends nothing of the caller with a read, and still does with a write', async () => {
    const upstream = { cache: { ttl: '1m', scope: 'PUBLIC' }, forwardHeaders: ['authorization'] }
    const { callsOf, requests } = await cached({ '/plain': 1 }, { upstream })
    const ann = await bearer({ sub: 'ann' })
    await callsOf('{ plain }', ann)
    expect(await callsOf('{ plain }', await bearer({ sub: 'bob' }))).toEqual([])
    await callsOf('mutation { add }', ann)
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([undefined, ann.authorization])
  })
})

test('mistakes in @invalidates are told at their places', async () => {
  const files = {
    'weft.yaml': {
      upstreams: { api: { rest: 'http://127.0.0.1:1' } },
      schema: 's.graphql',
      bffs: { web: { port: 0 } },
    },
    's.graphql': `type Query { a: Product ${get('/')}
@invalidates(types: ["Product"]) }
type Mutation { b(id: ID): Int ${post('/${args.id}')}
@invalidates(types: ["Prodct"], id: "\${args.ids}") }
type Product { id: ID }`,
  }
  expect(await problemsOf(files)).toEqual([
    's.graphql:2:1: @invalidates is for a field of Mutation',
    's.graphql:4:22: unknown type "Prodct"; did you mean "Product"?',
    's.graphql:4:37: unknown argument "ids"; did you mean "id"?',
  ])
})

function withResolvers() {
  let resolve
  const promise = new Promise((given) => {
    resolve = given
  })
  return { promise, resolve }
}
