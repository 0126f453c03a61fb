import fc from 'fast-check'
import { expect, test } from 'vitest'
import { after, hang, inTurn, reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'

const byKeys = (path, batch, more = '') =>
  `@rest(upstream: "api", path: "${path}", query: { id: "\${keys}" ${more} }, batch: { ${batch} })`

const schemaWith = (fields) => `
  type Query { items: [Item!] @rest(upstream: "api", path: "/items") }
  type Item { ${fields} }
  type Product { id: ID!, name: String }`

const schema = schemaWith(`product: Product ${byKeys('/products', 'key: "${parent.productId}"')}`)

const items = (...keys) => keys.map((productId) => ({ productId }))
const products = (...ids) => ids.map((id) => ({ id, name: `n${id}` }))
const eachProduct = rowsFor((id) => ({ id, name: `n${id}` }))
const itemsWithProducts = (...ids) => ({ data: { items: ids.map((id) => ({ product: id === null ? null : { id } })) } })
const PRODUCT_IDS = '{ items { product { id } } }'

test('a missing row is null and shifts no other', async () => {
  const { query, calls } = await gatewayFor(schema, { '/items': items(1, 2, 3), '/products': products(3, 1) })

  expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts('1', null, '3'))
  expect(calls).toEqual(['GET /items', 'GET /products?id=1&id=2&id=3'])
})

test('null makes no call, 0 and "" are looked up, and 1 is "1"', async () => {
  const routes = { '/items': items(null, 0, '', 1, '1', undefined), '/products': products('0', '', 1) }
  const { query, calls } = await gatewayFor(schema, routes)

  expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts(null, '0', '', '1', '1', null))
  routes['/items'] = items(null)
  expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts(null))
  expect(calls).toEqual(['GET /items', 'GET /products?id=0&id=&id=1', 'GET /items'])
})

test('whatever the keys and the order of the rows, each parent gets its own, and each key is asked for once', async () => {
  const { query, backend, requests } = await gatewayFor(
    schemaWith(`product: Product ${byKeys('/products', 'key: "${parent.productId}", max: 4')}`),
  )
  const key = fc.oneof(fc.nat(9), fc.nat(9).map(String), fc.constantFrom(null, '', '__proto__', 'a,b', 'é&'))

  await fc.assert(
    fc.asyncProperty(fc.array(key, { maxLength: 20 }), fc.array(key), async (keys, absent) => {
      const exists = (id) => id !== null && !absent.some((other) => String(other) === String(id))
      backend.routes['/items'] = items(...keys)
      backend.routes['/products'] = ({ query }) => products(...query.getAll('id').filter(exists).reverse())
      requests.length = 0

      expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts(...keys.map((id) => (exists(id) ? String(id) : null))))
      const distinct = [...new Set(keys.filter((id) => id !== null).map(String))]
      expect(requests.flatMap(({ query }) => query.getAll('id')).sort()).toEqual(distinct.sort())
      expect(requests).toHaveLength(1 + Math.ceil(distinct.length / 4))
    }),
    seeded(80),
  )
})

test('each alias under a batched field holds its own value', async () => {
  const { query, calls } = await gatewayFor(schema, { '/items': items(1), '/products': eachProduct })

  expect(await query('{ items { a: product { x: id } b: product { x: name } } }')).toEqual({
    data: { items: [{ a: { x: '1' }, b: { x: 'n1' } }] },
  })
  expect(calls).toEqual(['GET /items', 'GET /products?id=1'])
})

test('more keys than fit one URL are split over several calls', async () => {
  const keys = Array.from({ length: 90 }, (_, n) => String(n).padEnd(200, 'x'))
  const { query, calls } = await gatewayFor(schema, { '/items': items(...keys), '/products': eachProduct })

  expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts(...keys))
  expect(calls.length).toBeGreaterThan(5)
  expect(Math.max(...calls.map(({ length }) => length))).toBeLessThan(4096)
})

test('there is one batch for each set of other arguments, and a single value is read from its row', async () => {
  const prices = ({ query }) => query.getAll('id').map((id) => ({ id, price: `${id} ${query.get('cur')}` }))
  const { query, calls } = await gatewayFor(
    `${schemaWith(`price(cur: Currency!): String ${byKeys('/prices', 'key: "${parent.productId}"', 'cur: "${args.cur}"')}`)}
    enum Currency { EUR USD }`,
    { '/items': items(1, 2), '/prices': prices },
  )

  expect((await query('{ items { a: price(cur: EUR) b: price(cur: USD) c: price(cur: EUR) } }')).data.items).toEqual([
    { a: '1 EUR', b: '1 USD', c: '1 EUR' },
    { a: '2 EUR', b: '2 USD', c: '2 EUR' },
  ])
  expect(calls.slice(1).sort()).toEqual(['GET /prices?id=1&id=2&cur=EUR', 'GET /prices?id=1&id=2&cur=USD'])
})

test('two members of a union are each joined in one call, and equal joins share theirs', async () => {
  const feed = ['Book', 'Film', 'Book', 'Film', 'Song'].map((__typename, by) => ({ __typename, by }))
  const { query, calls } = await gatewayFor(
    `type Query { feed: [Entry] @rest(upstream: "api", path: "/feed") }
    union Entry = Book | Film | Song
    type Book { maker: Maker ${byKeys('/authors', 'key: "${parent.by}"')} }
    type Song { maker: Maker ${byKeys('/authors', 'key: "${parent.by}"')} }
    type Film { maker: Maker ${byKeys('/directors', 'key: "${parent.by}"')} }
    type Maker { name: String }`,
    {
      '/feed': feed,
      '/authors': rowsFor((id) => ({ id, name: `a${id}` })),
      '/directors': rowsFor((id) => ({ id, name: `d${id}` })),
    },
  )

  const { data } = await query(
    '{ feed { ... on Book { maker { name } } ... on Film { maker { name } } ... on Song { maker { name } } } }',
  )
  expect(data.feed.map(({ maker }) => maker.name)).toEqual(['a0', 'd1', 'a2', 'd3', 'a4'])
  expect(calls.slice(1).sort()).toEqual(['GET /authors?id=0&id=2&id=4', 'GET /directors?id=1&id=3'])
})

test('a list field gets all rows of its key, and a list of keys a row for each', async () => {
  const { query, calls } = await gatewayFor(
    schemaWith(`
      variants: [Product!]! ${byKeys('/variants', 'key: "${parent.productId}", match: "$.of.id"')}
      related: [Product] ${byKeys('/products', 'key: "${parent.related}"')}
      present: [Product!] ${byKeys('/products', 'key: "${parent.related}"')}`),
    {
      '/items': [{ productId: 1, related: [8, 7, null, 9] }, { productId: 2, related: [] }, {}],
      '/variants': ['a', 'b'].map((id) => ({ id, of: { id: 1 } })),
      '/products': products(9, 8),
    },
  )

  expect((await query('{ items { variants { id } related { id } present { id } } }')).data.items).toEqual([
    {
      variants: [{ id: 'a' }, { id: 'b' }],
      related: [{ id: '8' }, null, null, { id: '9' }],
      present: [{ id: '8' }, { id: '9' }],
    },
    { variants: [], related: [], present: [] },
    { variants: [], related: null, present: null },
  ])
  expect(calls.slice(1).sort()).toEqual(['GET /products?id=8&id=7&id=9', 'GET /variants?id=1&id=2'])
})

test('a composite key pairs by its own names', async () => {
  const { query, requests } = await gatewayFor(
    schemaWith(`product: Product @rest(upstream: "api", method: POST, path: "/find", body: { keys: "\${keys}" },
      batch: { key: { shop: "\${parent.shopId}", sku: "\${parent.sku}" } })`),
    {
      '/items': [{ shopId: 1, sku: 'a' }, { shopId: 2, sku: 'a' }, { shopId: 1, sku: 'a' }, { sku: 'a' }],
      '/find': [
        { id: 'second', sku: 'a', shop: '2' },
        { id: 'first', sku: 'a', shop: '1' },
      ],
    },
  )

  expect(await query(PRODUCT_IDS)).toEqual(itemsWithProducts('first', 'second', 'first', null))
  expect(requests.map(({ body }) => body)).toEqual(['', '{"keys":[{"shop":1,"sku":"a"},{"shop":2,"sku":"a"}]}'])
})

test('${key} makes one call for each distinct key', async () => {
  const { query, calls } = await gatewayFor(
    schemaWith('all: [Product] @rest(upstream: "api", path: "/products/${key}", batch: { key: "${parent.ids}" })'),
    { '/items': [{ ids: [1, 2] }, { ids: [1] }], '/products/1': { id: 'one' } },
  )

  expect((await query('{ items { all { id } } }')).data.items).toEqual([
    { all: [{ id: 'one' }, null] },
    { all: [{ id: 'one' }] },
  ])
  expect(calls.slice(1).sort()).toEqual(['GET /products/1', 'GET /products/2'])
})

test('equal reads are made once, without a batch too', async () => {
  const { query, calls } = await gatewayFor(
    schemaWith('product: Product @rest(upstream: "api", path: "/products/${parent.productId}")'),
    { '/items': items(1, 1, 1), '/products/1': { id: 1 } },
  )

  await query('{ items { product { id } } again: items { product { name } } }')
  expect(calls).toEqual(['GET /items', 'GET /products/1'])
})

test('after a mutation field, later fields read afresh, and equal writes are all made', async () => {
  const { query, calls } = await gatewayFor(
    `${schema} type Mutation { touch: Item @rest(upstream: "api", method: POST, path: "/touch") }`,
    { '/touch': { productId: 1 }, '/products': inTurn([{ id: 1, name: 'old' }], [{ id: 1, name: 'new' }]) },
  )

  expect((await query('mutation { a: touch { product { name } } b: touch { product { name } } }')).data).toEqual({
    a: { product: { name: 'old' } },
    b: { product: { name: 'new' } },
  })
  expect(calls).toEqual(['POST /touch', 'GET /products?id=1', 'POST /touch', 'GET /products?id=1'])
})

test('a failed call costs only the parents of its keys', async () => {
  const answer = (request) => (request.query.has('id', '3') ? reply(500) : eachProduct(request))
  const halves = schemaWith(`product: Product ${byKeys('/products', 'key: "${parent.productId}", max: 2')}`)
  const { query } = await gatewayFor(halves, { '/items': items(1, 2, 3), '/products': answer })

  const result = await query(PRODUCT_IDS)
  expect(result.data).toEqual(itemsWithProducts('1', '2', null).data)
  expect(codesOf(result)).toEqual(['items.2.product UPSTREAM_ERROR'])
})

test('rows that cannot be paired are an error, not nulls', async () => {
  const { query } = await gatewayFor(schema, { '/items': items(1), '/products': { content: products(1) } })

  expect((await query(PRODUCT_IDS)).errors).toMatchObject([
    {
      message: 'The upstream "api" sent no list of rows with "id" for Item.product.',
      extensions: { code: 'UPSTREAM_BAD_RESPONSE' },
    },
  ])
})

test('a row that has arrived does not wait for a batch that hangs', async () => {
  const { query } = await gatewayFor(
    `${schema} extend type Query { later: [Item!] @rest(upstream: "api", path: "/later") }`,
    { '/items': items(1), '/later': after(100, items(1, 2)), '/products': inTurn(products(1), hang) },
    { bff: { deadline: '600ms' } },
  )

  const result = await query('{ items { product { id } } later { product { id } } }')
  expect(result.data.later).toEqual([{ product: { id: '1' } }, { product: null }])
  expect(codesOf(result)).toEqual(['later.1.product UPSTREAM_TIMEOUT'])
})

test('a cycle of joins from memory hits the row limit, which is reported once', async () => {
  const orders = Array.from({ length: 30 }, (_, id) => ({ id, buyerId: 1 }))
  const { query, calls } = await gatewayFor(
    `type Query { orders: [Order] @rest(upstream: "api", path: "/all") }
    type Order { id: ID, buyer: User ${byKeys('/users', 'key: "${parent.buyerId}"')} }
    type User { orders: [Order] ${byKeys('/orders', 'key: "${parent.id}", match: "buyerId"')} }`,
    { '/all': orders, '/users': [{ id: 1 }], '/orders': orders },
  )

  for (let run = 0; run < 3; run++) {
    const { errors } = await query(`{ orders { ${'buyer { orders { '.repeat(10)} id ${'} } '.repeat(10)} } }`)
    expect(errors).toMatchObject([
      { message: 'The limit "rows" of 100000 was exceeded.', extensions: { code: 'LIMIT_EXCEEDED' } },
    ])
  }
  expect(calls).toHaveLength(9)
})

test.each([
  ['rows', 4],
  ['calls', 5],
])('the limit "%s" allows its value and no more', async (name, value) => {
  const routes = { '/items': items(1, 2, 3, 4), '*': { id: 0 } }
  const single = schemaWith('product: Product @rest(upstream: "api", path: "/products/${parent.productId}")')
  const { query } = await gatewayFor(single, routes, {
    bff: { limits: { [name]: value } },
    config: { limits: { [name]: 1 } },
  })

  expect((await query(PRODUCT_IDS)).errors).toBeUndefined()
  routes['/items'] = items(1, 2, 3, 4, 5, 6)
  const { data, errors } = await query(PRODUCT_IDS)
  expect(errors).toMatchObject([{ message: `The limit "${name}" of ${value} was exceeded.` }])
  expect(data.items.filter(({ product }) => product)).toHaveLength(4)
})

test("a type's spelling does not apply to the rows that its fields join", async () => {
  const join = byKeys('/products', 'key: "${parent.product_id}"')
  const snake = schemaWith(`mainProduct: Product ${join} listPrice: Int ${join}`).replace(
    'type Item',
    'type Item @wire(case: SNAKE)',
  )
  const { query } = await gatewayFor(snake, { '/items': [{ product_id: 1 }], '/products': [{ id: 1, list_price: 5 }] })

  expect((await query('{ items { mainProduct { id } listPrice } }')).data.items).toEqual([
    { mainProduct: { id: '1' }, listPrice: 5 },
  ])
})
