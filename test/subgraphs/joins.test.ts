import { expect, test } from 'vitest'
import { reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { federation2, plain, startSubgraphs, stitching } from '../support/subgraph.ts'

const CATALOG = `
  type Query { products: [Product] @rest(upstream: "api", path: "/all") }
  type Product @key(fields: "id")
    @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" }) {
    id: ID!
    name: String @from(path: "$.display_name")
  }`

const product = (id) => ({ id: Number(id), display_name: `Product ${id}` })
const ROUTES = {
  '/all': [1, 2].map(product),
  '/products': rowsFor(product),
  '/users': rowsFor((id) => ({ id, name: `User ${id}` })),
}

const reviews = () =>
  federation2(
    `type Query { latest: [Review] }
    type Product @key(fields: "id") { id: ID!, reviews(first: Int = 1): [Review], rating: Int }
    type Review { text: String, authorId: ID, place: Place, product: Product }
    type Place { zip: String }`,
    {
      Query: { latest: () => [reviewOf('7', 0), reviewOf('8', 1), reviewOf('7', 1)] },
      Product: {
        reviews: ({ id }, { first }) => Array.from({ length: first }, (_, at) => reviewOf(id, at)),
        rating: ({ id }) => Number(id),
      },
    },
  )

const reviewOf = (id, at) => ({
  text: `Review ${at} of ${id}`,
  authorId: `u${at}`,
  place: { zip: `z${at}` },
  product: { id },
})

const executors = (logs) => logs.flatMap(({ executor }) => executor ?? [])

test('reviews for 40 products are one subgraph call, and the screen stays compiled', async () => {
  const { config, subgraph } = await startSubgraphs({ subgraph: reviews() })
  const all = Array.from({ length: 60 }, (_, at) => product(at % 40))
  const { queryBothWays, calls, logs } = await gatewayFor(
    CATALOG,
    { '/all': all },
    { config: { ...config, log: { level: 'debug' } } },
  )

  const { data } = await queryBothWays(
    'query($n: Int) { products { name stars: rating reviews(first: $n) { body: text } } }',
    { n: 2 },
  )

  expect(data.products[41]).toEqual({
    name: 'Product 1',
    stars: 1,
    reviews: [{ body: 'Review 0 of 1' }, { body: 'Review 1 of 1' }],
  })
  expect(executors(logs)).toEqual(['interpreted', 'interpreted', 'compiled'])
  expect(calls).toHaveLength(3)
  expect(subgraph.operations.map(({ variables }) => variables.representations.length)).toEqual([40, 40, 40])
  expect(subgraph.operations[2].variables.representations[1]).toEqual({ __typename: 'Product', id: '1' })
})

test("a key from a subgraph is loaded by the type's own binding", async () => {
  const { config } = await startSubgraphs({ subgraph: reviews() })
  const { query, calls } = await gatewayFor(CATALOG, ROUTES, { config })

  const { data } = await query('{ latest { product { name } } }')

  expect(data.latest.map(({ product }) => product.name)).toEqual(['Product 7', 'Product 8', 'Product 7'])
  expect(calls).toEqual(['GET /products?id=7&id=8'])
})

test("local SDL binds fields onto a subgraph's type that has no key", async () => {
  const { config, subgraph } = await startSubgraphs({ subgraph: reviews() })
  const schema = `${CATALOG}
    type User { name: String }
    extend type Review {
      author: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.authorId}" })
      town: String @rest(upstream: "api", path: "/towns/\${parent.place.zip}", select: "$.name") @fallback(value: "Somewhere")
      length: Int @requires(fields: "text")
    }`
  const resolvers = 'export default { Review: { length: ({ text }) => text.length } }'
  const routes = { ...ROUTES, '/towns/z0': { name: 'Zero' }, '/towns/z1': reply(500) }
  const { query, calls } = await gatewayFor(schema, routes, { config, resolvers })

  expect(await query('{ latest { author { name } town length } }')).toEqual({
    data: {
      latest: [
        { author: { name: 'User u0' }, town: 'Zero', length: 13 },
        { author: { name: 'User u1' }, town: 'Somewhere', length: 13 },
        { author: { name: 'User u1' }, town: 'Somewhere', length: 13 },
      ],
    },
    extensions: { degraded: [1, 2].map((at) => ({ path: ['latest', at, 'town'], served: 'fallback' })) },
  })
  expect(calls.sort()).toEqual(['GET /towns/z0', 'GET /towns/z1', 'GET /users?id=u0&id=u1'])
  expect(subgraph.operations).toHaveLength(1)
})

test('Federation, stitching directives, plain GraphQL, REST and gRPC answer one query', async () => {
  const proto = `syntax = "proto3"; package shop;
    service Stock { rpc Get(Ids) returns (Levels); }
    message Ids { repeated string ids = 1; }
    message Levels { repeated Level items = 1; }
    message Level { string id = 1; int32 left = 2; }`
  const inventory = await startGrpcBackend(proto, {
    Get: ({ ids }) => ({ items: ids.map((id) => ({ id, left: id * 10 })) }),
  })
  const { config, prices, banners } = await startSubgraphs({
    reviews: reviews(),
    prices: stitching(
      `type Product @key(selectionSet: "{ id }") { id: ID!, price: Int, label: String @computed(selectionSet: "{ name }") }
      scalar _Key
      type Query { _products(keys: [_Key!]!): [Product]! @merge }`,
      {
        Query: { _products: (_, { keys }) => keys },
        Product: { price: ({ id }) => id * 100, label: ({ name }) => `${name}!` },
      },
    ),
    banners: plain(
      'type Query { banner: Banner } type Banner { title: String, product: Product } type Product { id: ID! }',
      {
        Query: { banner: () => ({ title: 'Sale', product: { id: '3' } }) },
      },
    ),
  })
  config.upstreams.inventory = inventory.upstream
  const schema = `${CATALOG} extend type Product {
    left: Int @grpc(upstream: "inventory", method: "shop.Stock/Get", request: { ids: "\${keys}" }, select: "$.items", batch: { key: "\${parent.id}" })
  }`
  const { query, calls } = await gatewayFor(schema, ROUTES, { config })

  expect(await query('{ banner { title product { name left price label reviews { text } } } }')).toEqual({
    data: {
      banner: {
        title: 'Sale',
        product: { name: 'Product 3', left: 30, price: 300, label: 'Product 3!', reviews: [{ text: 'Review 0 of 3' }] },
      },
    },
  })
  expect(calls).toEqual(['GET /products?id=3'])
  expect([inventory.calls.length, banners.operations.length]).toEqual([1, 1])
  expect(prices.operations.length).toBeLessThanOrEqual(2)
  expect(codesOf(await query('{ _products(keys: []) { id } }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
})

test('a row is not loaded for fields that need only its key', async () => {
  const { config } = await startSubgraphs({ subgraph: reviews() })
  const schema = `${CATALOG} extend type Product { views: Int @rest(upstream: "api", path: "/views/\${parent.id}") }`
  const { query, calls } = await gatewayFor(schema, { '/views/7': 70, '/views/8': 80 }, { config })

  expect((await query('{ latest { product { views } } }')).data.latest[1]).toEqual({ product: { views: 80 } })
  expect(calls.sort()).toEqual(['GET /views/7', 'GET /views/8'])
})

test('__resolveReference loads a type in code, and a local field can return a key of a subgraph', async () => {
  const { config } = await startSubgraphs({
    subgraph: reviews(),
    shops: federation2('type Shop @key(fields: "id") { id: ID!, city: String }', {
      Shop: { city: ({ id }) => `City ${id}` },
    }),
  })
  const schema = 'type Product @key(fields: "id") { id: ID!, name: String, shop: Shop }'
  const resolvers =
    "export default { Product: { __resolveReference: ({ id }) => ({ id, name: 'Coded ' + id, shop: { id: 5 } }) } }"
  const { query } = await gatewayFor(schema, {}, { config, resolvers })

  expect((await query('{ latest { product { name shop { city } } } }')).data.latest[1]).toEqual({
    product: { name: 'Coded 8', shop: { city: 'City 5' } },
  })
})
