import fc from 'fast-check'
import { GraphQLError } from 'graphql'
import { expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { queriesOn } from '../support/generated-operations.ts'
import { seeded } from '../support/seeded.ts'
import { federation2, startSubgraphs } from '../support/subgraph.ts'
import { OPTIONAL_AUTH } from '../support/tokens.ts'

const byId = (key) =>
  `@rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.${key}}" })`

const SCHEMA = `
  type Query {
    products: [Product] @rest(upstream: "api", path: "/products", query: { id: [1, 2, 3, 4] })
    product(id: Int = 1): Product @rest(upstream: "api", path: "/products", query: { id: "\${args.id}" }, select: "$[0]")
    lost: Product @rest(upstream: "api", path: "/broken") @fallback(value: { id: 2, shop: "s" })
  }
  type Product @key(fields: "id") @key(fields: "id shop") ${byId('id')} {
    id: ID!
    shop: String @from(path: "$.shop_code")
    name: String
    similar: Product ${byId('similarId')}
    views: Int @rest(upstream: "api", path: "/broken") @fallback(value: 7)
    cost: Int @authenticated
  }
  extend type Review {
    about: Product ${byId('aboutId')}
    echo: String @rest(upstream: "api", path: "/echo/\${parent.flaky}")
  }`

const product = (id) => ({
  id,
  shop_code: id === 4 ? null : 's',
  name: id === 2 ? {} : `p${id}`,
  similarId: id + 1,
  cost: 1,
})
const ROUTES = {
  '/products': ({ query }) =>
    query
      .getAll('id')
      .map(Number)
      .filter((id) => id < 5)
      .map(product),
  '/broken': reply(500),
  '/echo/steady': 'steady too',
}

function refuse(message) {
  throw new GraphQLError(message, { extensions: { code: 'NOT_TODAY' } })
}

const review = (id) => ({ id, aboutId: id % 6 || null, product: { id: String((id % 4) + 1) } })
const reviewsOf = (id, first) => [review(id * 2), review(id * 2 + 1)].slice(0, first ?? 2)

const SUBGRAPHS = {
  reviews: federation2(
    `type Query { latest(first: Int): [Review], failing: Review }
    type Product @key(fields: "id") { id: ID!, reviews(first: Int): [Review], rating: Int, verdict: String! }
    type Review {
      id: ID!, text(upper: Boolean): String, mood: Mood, must: Int!, flaky: String, replies: [Review!]
      aboutId: Int
      email: String @authenticated
      product: Product
    }
    enum Mood { GLAD, SAD }`,
    {
      Query: { latest: (_, { first }) => reviewsOf(1, first), failing: () => refuse('no such review') },
      Product: {
        __resolveReference: (key) => (key.id === '4' ? null : key),
        reviews: ({ id }, { first }) => reviewsOf(id, first),
        rating: ({ id }) => (id === '1' ? refuse('not rated') : Number(id)),
        verdict: ({ id }) => (id === '3' ? refuse('no verdict') : 'fine'),
      },
      Review: {
        text: ({ id }, { upper }) => (upper ? `TEXT ${id}` : `text ${id}`),
        mood: ({ id }) => (id % 2 ? 'GLAD' : 'SAD'),
        must: ({ id }) => (id % 5 === 0 ? refuse('must failed') : id),
        flaky: ({ id }) => (id % 3 === 0 ? refuse(`flaky ${id}`) : 'steady'),
        replies: ({ id }) => [review(id + 1)],
        email: () => 'hidden',
      },
    },
  ),
  stock: federation2('type Product @key(fields: "id shop") { id: ID!, shop: String, left: Int }', {
    Product: { left: ({ id, shop }) => Number(id) + String(shop).length },
  }),
  down: federation2('type Query { weather: String } type Product @key(fields: "id") { id: ID!, forecast: String }'),
}

const leaves = (...names) => names.map((name) => [name, ['']])

const operations = fc.record({
  query: queriesOn({
    fields: {
      Query: [
        ['products', [''], 'Product'],
        ['product', ['', '(id: 3)', '(id: $n)'], 'Product'],
        ['lost', [''], 'Product'],
        ['latest', ['', '(first: $n)'], 'Review'],
        ['failing', [''], 'Review'],
        ...leaves('weather'),
      ],
      Product: [
        ...leaves('id', 'name', 'views', 'cost', 'rating', 'verdict', 'left', 'forecast'),
        ['similar', [''], 'Product'],
        ['reviews', ['', '(first: 1)', '(first: $n)'], 'Review'],
        ['reviews', ['', '(first: 1)', '(first: $n)'], 'Review'],
      ],
      Review: [
        ...leaves('id', 'mood', 'must', 'flaky', 'email', 'echo'),
        ['about', [''], 'Product'],
        ['text', ['', '(upper: true)', '(upper: $a)']],
        ['replies', [''], 'Review'],
        ['product', [''], 'Product'],
      ],
    },
    narrower: {},
    variables: { a: 'Boolean!', b: 'Boolean = true', n: 'Int' },
  }),
  variables: fc.record({ a: fc.boolean(), b: fc.boolean(), n: fc.constantFrom(1, 2) }, { requiredKeys: ['a'] }),
})

test('generated operations give the same data and errors compiled, interpreted and stitched', async () => {
  const { config, down, reviews } = await startSubgraphs(SUBGRAPHS)
  down.answer = () => reply(500)
  for (const upstream of Object.values(config.upstreams)) upstream.breaker = false
  const more = {
    upstream: { breaker: false },
    config: { ...config, pipeline: [OPTIONAL_AUTH], log: { level: 'debug' } },
  }
  const usual = await gatewayFor(SCHEMA, ROUTES, more)
  const stitching = await gatewayFor(SCHEMA, ROUTES, { ...more, switches: { withoutFetchPlan: true } })
  const seen = { operations: 0, compared: 0, withErrors: 0 }

  async function run({ query, logs }, operation) {
    logs.length = 0
    const result = await query(`${operation.query} # ${seen.operations}`, operation.variables)
    expect(logs.filter(({ level }) => level === 'error')).toEqual([])
    return { result, executor: logs.find(({ msg }) => msg === 'operation').executor }
  }

  await fc.assert(
    fc.asyncProperty(operations, async (operation) => {
      seen.operations++
      const stitched = await run(stitching, operation)
      if (stitched.executor !== 'stitched') return
      const first = await run(usual, operation)
      if (first.executor === 'stitched') return
      const [, compiled] = [await run(usual, operation), await run(usual, operation)]

      expect(first.result).toEqual(stitched.result)
      expect(compiled.result).toEqual(stitched.result)
      expect(JSON.stringify(compiled.result.data)).toBe(JSON.stringify(stitched.result.data))
      seen.compared += Number(compiled.executor === 'compiled')
      seen.withErrors += Number('errors' in compiled.result)
    }),
    seeded(200),
  )
  expect(seen.compared / seen.operations).toBeGreaterThan(0.35)
  expect(seen.withErrors / seen.compared).toBeGreaterThan(0.3)
  expect(reviews.operations.filter(({ query }) => query.includes('email'))).toEqual([])
}, 600_000)
