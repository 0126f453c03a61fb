import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { socketClient, sseClient } from '../streams/clients.ts'
import { federated } from '../support/federated.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { federation1, plain, startSubgraph } from '../support/subgraph.ts'

const REST = '@rest(upstream: "api", path: "/rows")'
const SCHEMA = `
  type Query {
    orders(limit: Int = 20): [Order] @listSize(slicingArguments: ["limit"]) ${REST}
    recent(limit: Float, ids: [ID]): [Order] @listSize(assumedSize: 7, slicingArguments: ["limit", "ids"]) ${REST}
    page(first: Int, last: Int): Page @listSize(slicingArguments: ["first", "last"], sizedFields: ["edges"]) ${REST}
    find(input: Search, exact: Boolean @cost(weight: -100), slow: Boolean @cost(weight: "2.5")): [Order]
      @cost(weight: 3) @listSize(assumedSize: 2, slicingArguments: ["input.size"]) ${REST}
    node: Node ${REST}
    grid: [[Order]] ${REST}
  }
  type Mutation { pay: Boolean @cost(weight: 30) ${REST} }
  input Search { size: BigInt, text: String @cost(weight: 4), or: [Search] }
  type Page { total: Int @cost(weight: 5), edges: [Order], others: [Order] }
  interface Node { id: ID, score: Int @cost(weight: 2) }
  type Order implements Node {
    id: ID, score: Int, product: Product, node: Node
    related(limit: Int = 1): [Order] @listSize(slicingArguments: ["limit"])
  }
  type Product implements Node @cost(weight: 4) { id: ID, score: Int, node: Node, price: Money }
  scalar Money @cost(weight: 6)`

const TELLS_COST = `export default () => async (request, next) => {
  const cost = await request.cost?.()
  const reply = await next(request)
  return { ...reply, headers: { ...reply.headers, 'x-cost': String(cost) } }
}`
const ROUTES = [{ path: '/orders', operation: 'orders.graphql' }]
const FILES = {
  'cost.mjs': TELLS_COST,
  'orders.graphql': 'query($limit: Int) { orders(limit: $limit) { id } }',
}
const ORDERS = FILES['orders.graphql']
const telling = { module: { path: 'cost.mjs' } }

async function priced(schema = SCHEMA, { after = [], limits = {}, start = gatewayFor, routes = [] } = {}) {
  const more = { config: { pipeline: [telling, ...after], limits }, bff: { routes }, files: FILES }
  const gateway = await start(schema, { '*': [] }, more)
  const costIn = (response) => Number(response.headers.get('x-cost'))
  const costOf = async (query, variables?) => costIn(await gateway.post('/graphql', { query, variables }))
  return { ...gateway, costIn, costOf }
}

describe('the estimate', () => {
  test('follows weights, list sizes and variables', async () => {
    const { costOf } = await priced()
    const included = 'query($on: Boolean!) { orders { product @include(if: $on) { id } ... @skip(if: $on) { score } } }'
    const cases = [
      ['{ __typename }', 1],
      ['{ __schema { types { fields { name } } } }', 1],
      ['{ orders { id } }', 20],
      ['{ orders(limit: 5) { score product { price } } }', 5 * (1 + 2 + 4 + 6)],
      ['{ a: orders(limit: 2) { id } b: orders(limit: 3) { related(limit: 4) { id } } }', 2 + 3 * (1 + 4)],
      [ORDERS, 3, { limit: 3 }],
      [ORDERS, 20, {}],
      [included, 20 * 5, { on: true }],
      [included, 20 * 3, { on: false }],
      ['{ recent { id } }', 7],
      ['{ recent(limit: 2, ids: [1, 2, 3]) { id } }', 3],
      ['{ grid { id } }', 100],
      ['{ page(last: 50) { total others { id } ...E } } fragment E on Page { edges { score } }', 1 + 5 + 10 + 50 * 3],
      ['{ a: page(first: 2) { ...E } b: page(first: 9) { ...E } } fragment E on Page { edges { id } }', 2 + 2 + 9],
      ['{ node { ... on Order { score } ... on Product { price } } }', 4 + 6],
      ['{ find(slow: true) { id } }', Math.ceil(2.5 + 2 * 3)],
      ['{ find(input: { size: 5, or: [{ text: "a" }, { text: "b" }] }) { id } }', 1 + 2 * (1 + 4) + 5 * 3],
      ['{ find(exact: true) { score } orders { id } }', 2 * 2 + 20],
      ['{ orders(limit: 2) { ... @defer { product { id } } } }', 10],
      ['mutation { pay }', 30],
    ]
    for (const [query, cost, variables] of cases) expect(await costOf(query, variables), query).toBe(cost)
  })

  test('is neither lowered nor overflowed by any slicing argument', async () => {
    const { costOf } = await priced()
    const query = `query($a: Float, $b: Int, $c: BigInt) {
      orders(limit: 100) { id }
      recent(limit: $a) { related(limit: $b) { related(limit: $b) { id } } }
      find(input: { size: $c }) { id }
    }`
    const digits = fc.bigInt({ min: -(10n ** 400n), max: 10n ** 400n }).map(String)
    const variables = fc.record({ a: fc.double({ noNaN: true, noDefaultInfinity: true }), b: fc.integer(), c: digits })
    await fc.assert(
      fc.asyncProperty(variables, async (given) => {
        const cost = await costOf(query, given)
        expect(Number.isSafeInteger(cost)).toBe(true)
        expect(cost).toBeGreaterThanOrEqual(100 + Math.min(Math.abs(given.a), 1e15) + 3)
      }),
      seeded(40),
    )
    expect(await costOf('{ recent(limit: -1) { id } }')).toBe(7)
    expect(await costOf('{ recent(limit: 0) { product { id } } }')).toBe(5)
    expect(await costOf('{ recent(limit: 1e308) { related(limit: 2147483647) { id } } }')).toBe(Number.MAX_SAFE_INTEGER)
  })

  test('does not expand fragments, or the members of interfaces', async () => {
    const limits = { selections: Number.MAX_SAFE_INTEGER, depth: 100, cost: 10 }
    const { query } = await gatewayFor(SCHEMA, {}, { config: { limits } })
    const fragments = Array.from({ length: 40 }, (_, at) => {
      const below = `node { ...F${at + 1} ...F${at + 1} }`
      return `fragment F${at} on Node { ... on Order { ${below} } }`
    })

    const { errors } = await query(`{ node { ...F0 } } ${fragments.join(' ')} fragment F40 on Node { id }`)

    expect(errors[0].extensions).toEqual({ code: 'LIMIT_EXCEEDED', details: { estimate: 4 * 2 ** 40 } })
  })
})

describe('limits.cost', () => {
  test('refuses on every lane and on routes, before any call', async () => {
    const more = { config: { limits: { cost: 25 } }, bff: { routes: ROUTES }, files: FILES }
    const { url, get, post, calls } = await gatewayFor(SCHEMA, { '/rows': [] }, more)
    const [socket, sse] = [socketClient(url), sseClient(url)]
    const json = async (replying) => (await replying).json()
    const lanes = (limit) => {
      const query = `{orders(limit:${limit}){id}}`
      return Promise.all([
        json(post('/graphql', { query: ORDERS, variables: { limit } })),
        json(post('/graphql', query, { headers: { 'content-type': 'application/graphql' } })),
        json(get(`/graphql?query=${query}`)),
        socket.run(ORDERS, { limit }).ended.then(([result]) => result),
      ])
    }

    const extensions = { code: 'LIMIT_EXCEEDED', details: { estimate: 26 } }
    const message = 'The limit "cost" of 25 was exceeded.'
    expect(await lanes(26)).toEqual(Array(4).fill({ errors: [{ message, extensions }] }))
    expect(await json(get('/orders?limit=26'))).toMatchObject({ status: 400, detail: message, ...extensions })
    expect(await sse.run(ORDERS, { limit: 26 }).ended).not.toContainEqual({ data: { orders: [] } })
    expect(calls).toEqual([])

    expect(await lanes(25)).toEqual(Array(4).fill({ data: { orders: [] } }))
    expect(await json(get('/orders?limit=25'))).toEqual({ orders: [] })
  })

  test('alone makes a slicing argument required', async () => {
    const limited = await gatewayFor(SCHEMA, { '/rows': {} }, { config: { limits: { cost: 1000 } } })
    const free = await priced()

    for (const args of ['', '(first: 1, last: 1)', '(first: -1)', '(first: null)']) {
      expect(codesOf(await limited.query(`{ page${args} { total } }`)), args).toEqual(['BAD_USER_INPUT'])
    }
    expect(limited.calls).toEqual([])
    expect(await free.costOf('{ page { edges { id } } }')).toBe(11)
    expect(free.calls).toEqual(['GET /rows'])
  })

  test('follows requireOneSlicingArgument, either way', async () => {
    const list = (name, more) =>
      `${name}(first: Int): [Int] @rest(upstream: "api", path: "/rows") @listSize(slicingArguments: ["first"], ${more})`
    const schema = `type Query {
      ${list('lenient', 'requireOneSlicingArgument: false')}
      ${list('strict', 'assumedSize: 5, requireOneSlicingArgument: true')}
    }`
    const { query } = await gatewayFor(schema, { '/rows': [1] }, { config: { limits: { cost: 1000 } } })

    expect(await query('{ lenient }')).toEqual({ data: { lenient: [1] } })
    expect(codesOf(await query('{ strict }'))).toEqual(['BAD_USER_INPUT'])
  })
})

describe('request.cost()', () => {
  test('prices every lane and route, and gives 1 for what will be refused', async () => {
    const { get, post, costIn, costOf } = await priced(SCHEMA, { routes: ROUTES, limits: { cost: 50 } })
    const two = 'query A { orders(limit: 2) { id } } query B { orders(limit: 9) { id } }'
    const graphql = { headers: { 'content-type': 'application/graphql' } }

    expect(costIn(await post(`/graphql?query={__typename}&operationName=A`, { query: two, operationName: 'B' }))).toBe(
      9,
    )
    expect(costIn(await get(`/graphql?query=${two}&operationName=A`))).toBe(2)
    expect(costIn(await post('/graphql', '{ orders { id } }', graphql))).toBe(20)
    expect(costIn(await post('/graphql', { query: '{ orders { id } }', stray: 1 }))).toBe(20)
    expect(costIn(await get('/orders?limit=12'))).toBe(12)

    const refused = [
      await post('/graphql', '{'),
      await post('/graphql', { query: two }),
      await post('/graphql', { query: '{ orders { id } }', variables: 1 }),
      await post('/graphql', '{ orders { id } }', { headers: { 'content-type': 'text/plain' } }),
      await get('/graphql?query=mutation{pay}'),
      await get('/graphql?query={orders{id}}', { method: 'DELETE' }),
      await get('/orders?limit=many'),
      await get('/orders?limit=51'),
    ]
    for (const response of refused)
      expect([costIn(response), await response.text()]).toEqual([1, expect.stringMatching(/"code"/)])
    expect(await costOf('{ orders { nothing } }')).toBe(1)
  })

  test('prices an operation on a WebSocket', async () => {
    const files = {
      'cost.mjs': 'export default () => async (r) => ({ status: 200, body: `{"data":${await r.cost()}}` })',
    }
    const { url } = await gatewayFor(SCHEMA, {}, { config: { pipeline: [telling] }, files })

    expect(await socketClient(url).run(ORDERS, { limit: 8 }).ended).toEqual([{ data: 8 }])
  })

  test('holds against a later filter that changes the request', async () => {
    const after = [{ transformRequest: { rename: { query: { size: 'limit' }, body: { hidden: 'variables' } } } }]
    const { get, post, calls } = await priced(SCHEMA, { after, routes: ROUTES })

    expect(await (await get('/orders?size=500')).json()).toMatchObject({ code: 'LIMIT_EXCEEDED' })
    const smuggled = await post('/graphql', { query: ORDERS, hidden: { limit: 500 } })
    expect(codesOf(await smuggled.json())).toEqual(['LIMIT_EXCEEDED'])
    expect(calls).toEqual([])
    expect(await (await get('/orders?size=5')).json()).toEqual({ orders: [] })
  })
})

describe('the directives', () => {
  const IBM = `directive @cost(weight: String!) on FIELD_DEFINITION
    directive @listSize(assumedSize: Int, slicingArguments: [String!], sizedFields: [String!]) on FIELD_DEFINITION`

  test('have their mistakes reported', async () => {
    const problems = await problemsOfSchema(`type Query {
      a: Int @cost(weight: "much") ${REST}
      b(first: Int): [Int] @listSize(slicingArguments: ["frist"]) @rest(upstream: "api", path: "/\${args.first}")
      c: Int @listSize(assumedSize: 3) ${REST}
      d: [Int] @listSize(assumedsize: 3) ${REST}
    }`)

    expect(problems).toEqual([
      'schema.graphql:2:28: "weight" must be a number',
      expect.stringMatching(/^schema.graphql:3:57: unknown argument "frist".*"first"/),
      expect.stringMatching(/^schema.graphql:4:14: Query.c is no list/),
      expect.stringMatching(/^schema.graphql:5:16: unknown key "assumedsize".*"assumedSize"/),
    ])
  })

  test('count where the SDL declares them as the specification does', async () => {
    const { costOf, warnings } = await priced(`${IBM}
      type Query { a: [Int] @cost(weight: "3") @listSize(assumedSize: 4) ${REST}  b: Int @cost(weight: "2n") ${REST} }`)

    expect(await costOf('{ a b }')).toBe(12)
    expect(warnings).toEqual(['"weight" must be a number'])
  })

  test('mean nothing where the SDL declares them in another shape', async () => {
    const { costOf, query, warnings } = await priced(`
      directive @cost(weight: Int, currency: String) on FIELD_DEFINITION
      directive @listSize(max: Int) on FIELD_DEFINITION
      type Query { a: [Int] @cost(weight: 9, currency: "EUR") @listSize(max: 4) ${REST} }`)

    expect(await costOf('{ a }')).toBe(1)
    expect(warnings).toEqual([])
    expect((await query('{ __schema { directives { name } } }')).data.__schema.directives).toContainEqual({
      name: 'cost',
    })
  })

  test('count in subgraphs, under any name, and the highest wins', async () => {
    const link = (imports) => `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ${imports})`
    const schemas = {
      books: federation1(`${link('["@key", "@listSize", { name: "@cost", as: "@price" }]')}
        type Query { books(first: Int): [Book] @listSize(slicingArguments: ["first"]) }
        type Book @key(fields: "id") @price(weight: 2) { id: ID! }`),
      reviews: federation1(`${link('["@key"]')}
        type Book @key(fields: "id") @federation__cost(weight: 3) { id: ID!, stars: Int @federation__cost(weight: 5) }`),
    }
    const start = (_schema, _routes, more) => federated(schemas, more)
    const { costOf } = await priced('', { start })

    expect(await costOf('{ books(first: 4) { stars } }')).toBe(4 * (3 + 5))
  })

  test.each([
    [`${IBM} type Query { a: Int @cost(weight: "7") }`, 7],
    ['directive @cost(weight: Int, unit: String) on FIELD_DEFINITION type Query { a: Int @cost(weight: 7) }', 1],
  ])("go by a plain service's own declaration: %#", async (sdl, cost) => {
    const start = async (_schema, _routes, { config, files }) => {
      const upstreams = { other: { ...(await startSubgraph(plain(sdl))).upstream, sdl: 'other.graphql' } }
      const more = { config: { ...config, upstreams }, files: { ...files, 'other.graphql': sdl } }
      return gatewayFor('scalar Unused', {}, more)
    }

    expect(await (await priced('', { start })).costOf('{ a }')).toBe(cost)
  })
})
