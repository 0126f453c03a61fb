import { describe, expect, test } from 'vitest'
import { after, hang, reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { federation2, startSubgraphs, stitching } from '../support/subgraph.ts'
import { CLIENTS, eventually, multipartClient, socketClient } from './clients.ts'
import { gate, upTo } from './sources.ts'

const SCHEMA = `
  type Query {
    items: [Item] @rest(upstream: "api", path: "/items")
    slow: String @rest(upstream: "api", path: "/slow")
  }
  type Mutation { add: Item @rest(upstream: "api", method: POST, path: "/add") }
  type Item @key(fields: "id") @rest(upstream: "api", path: "/items/\${parent.id}") {
    id: ID!
    note: String
    product: Product
      @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" })
    stock: Int @rest(upstream: "api", path: "/stock/\${parent.id}") @fallback(value: 0)
    price: Int @rest(upstream: "api", path: "/price/\${parent.id}")
    tax: Int! @rest(upstream: "api", path: "/price/\${parent.id}")
  }
  type Product { name: String }`

const products = rowsFor((id) => ({ id, name: `Product ${id}` }))
const ROUTES = { '/items': [{ id: 1, note: 'New' }, { id: 2 }], '/products': products, '/add': { id: 1 } }
const start = (routes?, more?) => gatewayFor(SCHEMA, { ...ROUTES, ...routes }, { upstream: { retries: 0 }, ...more })

const ITEMS = { data: { items: [{ id: '1' }, { id: '2' }] }, hasNext: true }
const DEFERRED = '{ items { id ... @defer(label: "more") { product { name } } } }'
const TRANSPORTS = Object.entries({ multipart: multipartClient, ...CLIENTS })

/** The parts after the first, however they were grouped, in the order of their paths. */
function partsOf(results) {
  expect(results.map(({ hasNext }) => hasNext)).toEqual(results.map((_, at) => at < results.length - 1))
  const parts = results.flatMap(({ incremental = [] }) => incremental)
  return parts.sort((a, b) => a.path.join().localeCompare(b.path.join(), 'en', { numeric: true }))
}

/** The data that a client has once it has put each part in its place. */
function addedUp([{ data }, ...later]) {
  const at = (path) => path.reduce((value, step) => value[step], data)
  for (const part of later.flatMap(({ incremental = [] }) => incremental)) {
    if (part.items) at(part.path.slice(0, -1)).splice(part.path.at(-1), 0, ...part.items)
    else Object.assign(at(part.path), part.data)
  }
  return data
}

describe.each(TRANSPORTS)('over %s', (_name, connect) => {
  test('the first part does not wait for a deferred join, which is one call', async () => {
    const slow = gate()
    const { url, calls } = await start({ '/products': (request) => slow.wait().then(() => products(request)) })

    const { received, ended } = connect(url).run(DEFERRED)
    expect(await received(1)).toEqual([ITEMS])
    slow.open()

    expect(partsOf(await ended)).toEqual(
      [0, 1].map((at) => ({ path: ['items', at], label: 'more', data: { product: { name: `Product ${at + 1}` } } })),
    )
    expect(calls).toEqual(['GET /items', 'GET /products?id=1&id=2'])
  })

  test('@stream sends the items after the first one by one', async () => {
    const slow = gate()
    const { url } = await start({ '/price/1': 10, '/price/2': slow.wait })

    const { received, ended } = connect(url).run('{ items @stream(initialCount: 1) { price } }')
    expect(await received(1)).toEqual([{ data: { items: [{ price: 10 }] }, hasNext: true }])
    slow.open(20)

    expect(partsOf(await ended)).toEqual([{ path: ['items', 1], items: [{ price: 20 }] }])
  })

  test('a client that leaves cancels the deferred calls, even after a mutation', async () => {
    const { url, requests } = await start({ '/products': hang }, { upstream: { timeout: '1m' } })
    const { received, leave } = connect(url).run('mutation { add { id ... @defer { product { name } } } }')
    await received(1)
    await eventually(() => requests.length).toBe(2)

    leave()

    await eventually(() => requests[1].wasCancelled).toBe(true)
  })
})

test('a deferred part is exempt from the deadline', async () => {
  const { url } = await start({ '/slow': after(600, 'Late') }, { bff: { deadline: '400ms' } })

  const results = await multipartClient(url).run('{ __typename ... @defer { slow } }').ended

  expect(partsOf(results)).toEqual([{ path: [], data: { slow: 'Late' } }])
})

test('a first part that runs into the deadline is followed by all that has arrived', async () => {
  const { url } = await start({ '/slow': hang, '/stock/1': 5, '/stock/2': hang }, { bff: { deadline: '400ms' } })

  const results = await socketClient(url).run('{ slow items { ... @defer { stock } } }').ended

  expect(codesOf(results[0])).toEqual(['slow UPSTREAM_TIMEOUT'])
  expect(partsOf(results).map(({ data }) => data)).toEqual([{ stock: 5 }, { stock: 0 }])
})

test.each([
  ['@defer', '{ items { ... @defer { left: stock price } } }', (item) => ({ data: item })],
  ['@stream', '{ items @stream { left: stock price } }', (item) => ({ items: [item] })],
])('errors and fallbacks under %s have the client’s paths', async (_directive, query, holding) => {
  const broken = reply(500, 'at server.js:1')
  const { url } = await start({ '/stock/1': 5, '/price/1': broken, '/stock/2': broken, '/price/2': 20 })

  const results = await multipartClient(url).run(query).ended

  const [first, second] = partsOf(results)
  expect([results[0].errors, results[0].extensions, first.extensions]).toEqual([undefined, undefined, undefined])
  expect(first).toMatchObject(holding({ left: 5, price: null }))
  expect(codesOf(first)).toEqual(['items.0.price UPSTREAM_ERROR'])
  expect(second).toEqual({
    ...holding({ left: 0, price: 20 }),
    path: ['items', 1],
    extensions: { degraded: [{ path: ['items', 1, 'left'], served: 'fallback' }] },
  })
})

test('a required field that fails takes its fragment with it, and nothing else', async () => {
  const { url } = await start({ '/price/1': reply(403), '/price/2': 2 })

  const results = await multipartClient(url).run('{ items { id ... @defer { tax } } }').ended

  expect(results[0]).toEqual(ITEMS)
  expect(partsOf(results).map((part) => [part.data, codesOf(part)])).toEqual([
    [null, ['items.0.tax FORBIDDEN']],
    [{ tax: 2 }, []],
  ])
})

test('a long streamed list arrives whole and in order, with its joins batched', async () => {
  const { url, calls } = await start({ '/items': upTo(3000).map((id) => ({ id })) })

  const results = await socketClient(url).run('{ items @stream { product { name } } }').ended

  const names = results.flatMap(({ incremental = [] }) => incremental).map(({ items }) => items[0].product.name)
  expect(names).toEqual(upTo(3000).map((id) => `Product ${id}`))
  expect(calls).toHaveLength(1 + 30)
  expect(results.length).toBeLessThan(100)
})

test('a client that takes only JSON, an operation route and "if: false" get one whole result', async () => {
  const routes = [{ path: '/screen', operation: 'screen.graphql' }]
  const { url, get, queryBothWays } = await start({}, { bff: { routes }, files: { 'screen.graphql': DEFERRED } })
  const data = { items: ['1', '2'].map((id) => ({ id, product: { name: `Product ${id}` } })) }

  expect(await queryBothWays(DEFERRED, {}, { accept: 'application/json' })).toEqual({ data })
  expect(await queryBothWays('{ items @stream { id product { name } } }')).toEqual({ data })
  expect(await (await get('/screen', { headers: { accept: 'multipart/mixed, */*' } })).json()).toEqual(data)
  for (const [, connect] of TRANSPORTS) {
    expect(await connect(url).run(DEFERRED.replace('label: "more"', 'if: false')).ended).toEqual([{ data }])
  }
})

test.each([
  ['{ slow @stream }', 'GRAPHQL_VALIDATION_FAILED'],
  ['mutation { ... @defer { add { id } } }', 'GRAPHQL_VALIDATION_FAILED'],
  ['{ ... @defer(label: "a") { slow } items @stream(label: "a") { id } }', 'GRAPHQL_VALIDATION_FAILED'],
  ['query($label: String) { ... @defer(label: $label) { slow } }', 'GRAPHQL_VALIDATION_FAILED'],
  ['{ slow @defer }', 'GRAPHQL_VALIDATION_FAILED'],
  ['{ items @stream(initialCount: 1) { id } items @stream(initialCount: 2) { id } }', 'GRAPHQL_VALIDATION_FAILED'],
  ['query($n: Int = -1) { items @stream(initialCount: $n) { id } }', 'BAD_USER_INPUT'],
  ['query($n: Int = null) { items @stream(initialCount: $n) { id } }', 'BAD_USER_INPUT'],
])('%s is refused', async (query, code) => {
  const { url, calls } = await start()

  expect((await multipartClient(url).run(query).ended).map(codesOf)).toEqual([[code]])
  expect(calls).toEqual([])
})

test('the first part does not wait for a local join beside a subgraph’s field, on the direct path', async () => {
  const slow = gate()
  const { config } = await startSubgraphs({
    reviews: federation2('type Item @key(fields: "id") { id: ID!, stars: Int }', { Item: { stars: () => 5 } }),
  })
  const { url } = await start({ '/price/1': slow.wait, '/price/2': slow.wait }, { config })

  const { received, ended } = socketClient(url).run('{ items { stars ... @defer { price } } }')
  expect(await received(1)).toEqual([{ data: { items: [{ stars: 5 }, { stars: 5 }] }, hasNext: true }])
  slow.open(10)

  expect(partsOf(await ended).map(({ data }) => data)).toEqual([{ price: 10 }, { price: 10 }])
})

// The executor reads such a list to its end at once, however slow the client, and no limit counts its items.
test('an async iterable from code is no list under @stream, as it is none without', async () => {
  const resolvers = 'export default { Query: { async *numbers() { yield 1 } } }'
  const { url, query } = await gatewayFor('type Query { numbers: [Int] }', {}, { resolvers })

  const [first] = await socketClient(url).run('{ numbers @stream }').ended

  expect(first.data).toEqual((await query('{ numbers }')).data)
})

describe.each([{}, { withoutFetchPlan: true }])('with subgraphs and the switches %j', (switches) => {
  const rows = ['1', '2'].map((id) => ({ id, place: `Row ${id}` }))
  const box = () => ({ size: 3, items: rows })

  async function withSubgraphs(stars = ({ id }) => Number(id)) {
    const { config, shelf, reviews } = await startSubgraphs({
      shelf: federation2(
        `type Query { shelf: [Item], title: String, box: Box } type Mutation { pack: Box } type Box { size: Int, items: [Item] }
        type Item @key(fields: "id") { id: ID!, place: String }`,
        { Query: { shelf: () => rows, title: () => 'Shelf', box }, Mutation: { pack: box } },
      ),
      reviews: federation2('type Query { best: Int } type Item @key(fields: "id") { id: ID!, stars: Int }', {
        Query: { best: () => stars({ id: 5 }) },
        Item: { stars },
      }),
    })
    const running = await start({ '/stock/1': 5, '/stock/2': reply(500) }, { config, switches })
    function sent() {
      const queries = [shelf, reviews].map(({ operations }) => operations.map(({ query }) => query))
      expect(queries.flat().join()).not.toMatch(/@defer|@stream/)
      return queries.map(({ length }) => length)
    }
    return { ...running, sent }
  }

  test.each([
    ['a REST row', '{ list: items { id ... @defer { stars } } }', [0, 1]],
    ['another subgraph’s entity', '{ list: shelf { id ... @defer { stars } } }', [1, 1]],
    [
      'an entity, by a named fragment',
      '{ list: shelf { id ...Stars @defer } } fragment Stars on Item { stars }',
      [1, 1],
    ],
  ])('the first part does not wait for a subgraph’s deferred field on %s', async (_parent, query, counts) => {
    const slow = gate()
    const { url, sent } = await withSubgraphs(({ id }) => slow.wait().then(() => Number(id)))

    const { received, ended } = multipartClient(url).run(query)
    expect(await received(1)).toEqual([{ data: { list: ITEMS.data.items }, hasNext: true }])
    slow.open()

    expect(partsOf(await ended)).toEqual([0, 1].map((at) => ({ path: ['list', at], data: { stars: at + 1 } })))
    expect(sent()).toEqual(counts)
  })

  test('a deferred fragment inside a subgraph’s own root field comes with the same call', async () => {
    const { url, sent } = await withSubgraphs()

    const results = await socketClient(url).run('query($d: Boolean!) { shelf { id ... @defer(if: $d) { place } } }', {
      d: true,
    }).ended

    expect(results[0].data).toEqual({ shelf: ITEMS.data.items })
    expect(partsOf(results).map(({ data }) => data)).toEqual([{ place: 'Row 1' }, { place: 'Row 2' }])
    expect(sent()).toEqual([1, 0])
  })

  test('the first part does not wait for a deferred root field', async () => {
    const slow = gate()
    const { url, sent } = await withSubgraphs(slow.wait)

    const { received, ended } = socketClient(url).run('{ title ... @defer { best } }')
    expect(await received(1)).toEqual([{ data: { title: 'Shelf' }, hasNext: true }])
    slow.open(5)

    expect(partsOf(await ended)).toEqual([{ path: [], data: { best: 5 } }])
    expect(sent()).toEqual([1, 1])
  })

  test('the first part does not wait for a deferred local join on a subgraph’s entity', async () => {
    const slow = gate()
    const { url, backend, calls } = await withSubgraphs()
    backend.routes['/products'] = (request) => slow.wait().then(() => products(request))

    const { received, ended } = socketClient(url).run('{ shelf { stars ... @defer { product { name } } } }')
    expect(await received(1)).toEqual([{ data: { shelf: [{ stars: 1 }, { stars: 2 }] }, hasNext: true }])
    slow.open()

    expect(partsOf(await ended).map(({ data }) => data.product.name)).toEqual(['Product 1', 'Product 2'])
    expect(calls).toEqual(['GET /products?id=1&id=2'])
  })

  test('a subgraph’s list is streamed, with its joins batched', async () => {
    const { url, sent } = await withSubgraphs()

    const results = await multipartClient(url).run('{ shelf @stream(initialCount: 1) { place stars } }').ended

    expect(results[0].data).toEqual({ shelf: [{ place: 'Row 1', stars: 1 }] })
    expect(partsOf(results)).toEqual([{ path: ['shelf', 1], items: [{ place: 'Row 2', stars: 2 }] }])
    expect(sent()).toEqual([1, 1])
  })

  test('errors and fallbacks in parts have the client’s paths', async () => {
    const { url } = await withSubgraphs(({ id }) => (id === '1' ? Promise.reject(new Error('Broken.')) : 2))

    const results = await multipartClient(url).run('{ shelf { id ... @defer { rating: stars stock } } }').ended

    const parts = partsOf(results)
    expect(parts.map(({ data }) => data)).toEqual([
      { rating: null, stock: 5 },
      { rating: 2, stock: 0 },
    ])
    expect([results[0], ...parts].map(codesOf)).toEqual([[], ['shelf.0.rating UPSTREAM_ERROR'], []])
    expect(parts[1].extensions).toEqual({ degraded: [{ path: ['shelf', 1, 'stock'], served: 'fallback' }] })
  })

  test('the parts add up to the whole result, wherever the directives stand', async () => {
    const { url, query } = await withSubgraphs()
    const client = socketClient(url)
    const documents = [
      '{ box { ... @defer { size } } }',
      'mutation { pack { ... @defer { size items { place stars } } } }',
      '{ box { items @stream { ... @defer { id: stars ... @defer { place product { name } } } } } }',
      '{ shelf { ... @defer { stars } } }',
      '{ shelf { place ... @defer { stars again: stars stock } } }',
      '{ shelf { stars ... @defer { stars place } } }',
      '{ items { stars ... @defer { note } } }',
      '{ items @stream { ... @defer { note stars product { ... @defer { name } } } } }',
      '{ a: items { ...Both @defer } b: shelf { ...Both @defer } } fragment Both on Item { stars product { name } }',
      '{ shelf { ... @defer(if: false) { stars } ... @defer @skip(if: true) { place } } }',
    ]

    for (const document of documents) {
      const { data, errors } = await query(document.replaceAll(/@(defer|stream)(\(.*?\))?/g, ''))
      expect([document, errors]).toEqual([document, undefined])
      expect([document, addedUp(await client.run(document).ended)]).toEqual([document, data])
      expect([document, (await query(document)).data]).toEqual([document, data])
    }
  })

  test('a client that takes only JSON gets one whole result', async () => {
    const { queryBothWays, sent } = await withSubgraphs()

    expect(await queryBothWays('{ shelf @stream { ... @defer { place stars } } }')).toEqual({
      data: { shelf: [1, 2].map((n) => ({ place: `Row ${n}`, stars: n })) },
    })
    expect(sent()).toEqual([3, 3])
  })
})

test('a field of a service with stitching directives, and a local one on a type with no key, can be deferred', async () => {
  const slow = gate()
  const { config, ratings } = await startSubgraphs({
    library: stitching(
      'type Query { books: [Book], byIds(ids: [ID!]!): [Book]! @merge(keyField: "id") } type Book @key(selectionSet: "{ id }") { id: ID!, title: String, place: Place } type Place { row: Int }',
      {
        Query: { books: () => [1, 2].map((id) => ({ id, title: `Book ${id}`, place: { row: id } })) },
      },
    ),
    ratings: stitching(
      'type Query { rated(ids: [ID!]!): [Book]! @merge(keyField: "id") } type Book @key(selectionSet: "{ id }") { id: ID!, stars: Int }',
      {
        Query: { rated: (_root, { ids }) => slow.wait().then(() => ids.map((id) => ({ id, stars: Number(id) }))) },
      },
    ),
  })
  const schema = 'extend type Place { name: String @rest(upstream: "api", path: "/rows/${parent.row}") }'
  const { url } = await gatewayFor(schema, { '*': ({ path }) => slow.wait().then(() => path) }, { config })

  const { received, ended } = socketClient(url).run(
    '{ books { title ... @defer { stars } place { ... @defer { name } } } }',
  )
  expect((await received(1))[0].data).toEqual({ books: [1, 2].map((id) => ({ title: `Book ${id}`, place: {} })) })
  slow.open()

  expect(addedUp(await ended)).toEqual({
    books: [1, 2].map((id) => ({ title: `Book ${id}`, stars: id, place: { name: `/rows/${id}` } })),
  })
  expect(ratings.operations).toHaveLength(1)
})
