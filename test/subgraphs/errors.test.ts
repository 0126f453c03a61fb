import { GraphQLError } from 'graphql'
import { describe, expect, test } from 'vitest'
import { hang, inTurn, reply } from '../support/backend.ts'
import { federated, PATHS } from '../support/federated.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { federation2, startSubgraphs } from '../support/subgraph.ts'

const SCHEMA = `
  type Query { products: [Product] @rest(upstream: "api", path: "/products") }
  type Product @key(fields: "id") { id: ID!, name: String }`

const ROUTES = { '/products': [1, 2, 3].map((id) => ({ id, name: `Product ${id}` })) }

function refuse(message) {
  throw new GraphQLError(message, { extensions: { code: 'NOT_TODAY' } })
}

const reviews = federation2(
  `type Query { best: Review, count: Int }
  type Mutation { like: Int }
  type Product @key(fields: "id") { id: ID!, rating: Int, reviews: [Review] }
  type Review { text: String, mood: String, stars: Int! }`,
  {
    Query: { best: () => ({}), count: () => 2 },
    Product: { rating: ({ id }) => (id === '2' ? 5 : refuse(`no rating for ${id}`)), reviews: ({ id }) => [{ id }] },
    Review: {
      text: ({ id }) => (id === '1' || id === '3' ? 'Good' : refuse('no text')),
      mood: () => refuse('no mood'),
      stars: () => refuse('no stars'),
    },
  },
)
const stock = federation2('type Product @key(fields: "id") { id: ID!, left: Int }', { Product: { left: () => 4 } })

describe.each([
  ['compiled', {}],
  ['stitched', { withoutFetchPlan: true }],
])('%s', (_name, switches) => {
  async function shop(options = {}) {
    const subgraphs = await startSubgraphs({ reviews, stock })
    Object.assign(subgraphs.reviews.upstream, { breaker: false }, options)
    return { ...subgraphs, ...(await gatewayFor(SCHEMA, ROUTES, { config: subgraphs.config, switches })) }
  }

  test("three errors from one subgraph all arrive, with the client's paths, beside the data", async () => {
    const { queryBothWays } = await shop()

    const { data, errors } = await queryBothWays(
      '{ all: products { name score: rating said: reviews { words: text } } }',
    )

    expect(data.all).toEqual([
      { name: 'Product 1', score: null, said: [{ words: 'Good' }] },
      { name: 'Product 2', score: 5, said: [{ words: null }] },
      { name: 'Product 3', score: null, said: [{ words: 'Good' }] },
    ])
    expect(errors).toEqual(
      [
        ['no rating for 1', 24, ['all', 0, 'score']],
        ['no rating for 3', 24, ['all', 2, 'score']],
        ['no text', 54, ['all', 1, 'said', 0, 'words']],
      ].map(([message, column, path]) => ({
        message,
        locations: [{ line: 1, column }],
        path,
        extensions: { code: 'NOT_TODAY' },
      })),
    )
  })

  test('errors inside a branch that a required field cut off are all kept', async () => {
    const { queryBothWays } = await shop()

    const result = await queryBothWays('{ count top: best { text feel: mood stars } }')

    expect(result.data).toEqual({ count: 2, top: null })
    expect(codesOf(result)).toEqual(['top.text NOT_TODAY', 'top.feel NOT_TODAY', 'top.stars NOT_TODAY'])
  })

  test('with one of two subgraphs down, the rest of the screen arrives', async () => {
    const { queryBothWays, reviews } = await shop({ retries: 0 })
    await reviews.stop()

    const result = await queryBothWays('{ count products { name left rating } }')

    expect(result.data.products[2]).toEqual({ name: 'Product 3', left: 4, rating: null })
    expect(codesOf(result)).toEqual(
      ['count', ...[0, 1, 2].map((at) => `products.${at}.rating`)].map((path) => `${path} UPSTREAM_UNAVAILABLE`),
    )
    expect(JSON.stringify(result)).not.toContain('127.0.0.1')
  })

  test.each([
    ['a 500', reply(500, 'secret stack'), 'UPSTREAM_ERROR'],
    ['a 401', reply(401), 'UNAUTHENTICATED'],
    ['a page', reply(200, '<html>', { 'content-type': 'text/html' }), 'UPSTREAM_BAD_RESPONSE'],
    ['no data and no errors', {}, 'UPSTREAM_BAD_RESPONSE'],
    ['errors alone', { errors: [{ message: 'Closed' }] }, 'UPSTREAM_ERROR'],
    [
      'a 400 with errors',
      reply(400, { errors: [{ message: 'Bad', extensions: { code: 'BAD_USER_INPUT' } }] }),
      'BAD_USER_INPUT',
    ],
    ['too few entities', { data: { _entities: [{ __typename: 'Product', rating: 1 }] } }, 'UPSTREAM_BAD_RESPONSE'],
    ['nothing in time', hang, 'UPSTREAM_TIMEOUT'],
  ])('%s is a coded error on each joined field', async (_what, answer, code) => {
    const { query, reviews } = await shop({ timeout: '1s' })
    reviews.answer = typeof answer === 'function' ? answer : () => answer

    const result = await query('{ products { name rating } }')

    expect(result.data.products[0]).toEqual({ name: 'Product 1', rating: null })
    expect(codesOf(result)).toEqual([0, 1, 2].map((at) => `products.${at}.rating ${code}`))
    expect(JSON.stringify(result)).not.toContain('secret')
  })

  test("what a subgraph sends unasked takes the place of no other service's field", async () => {
    const { query, reviews } = await shop()
    const entity = { __typename: 'Product', rating: 3, id: '9', name: 'Mine', left: 0 }
    reviews.answer = () => ({ data: { _entities: [entity, entity, entity] } })

    const result = await query('{ products { id name rating left } }')

    expect(result).toEqual({
      data: { products: ['1', '2', '3'].map((id) => ({ id, name: `Product ${id}`, rating: 3, left: 4 })) },
    })
  })

  test("a subgraph's errors show no stack, address or unexpected exception, and set no status", async () => {
    const { post, reviews, logs } = await shop()
    const extensions = { code: 'BUSY', retryIn: 3, http: { status: 418 }, stacktrace: ['at secret'] }
    reviews.answer = () => ({
      data: { count: null, best: null },
      errors: [
        { message: `Busy at ${new URL(reviews.upstream.graphql).host}`, path: ['count'], extensions },
        { message: 'db.internal refused', path: ['best'], extensions: { code: 'INTERNAL_SERVER_ERROR' } },
        { message: 'Slow down' },
      ].map((error) => ({
        ...error,
        path:
          error.path && switches.withoutFetchPlan
            ? [`_v${Number(error.path[0] === 'best')}_${error.path[0]}`]
            : error.path,
      })),
      ...(switches.withoutFetchPlan && { data: { _v0_count: null, _v1_best: null } }),
    })

    const response = await post('/graphql', { query: '{ count best { text } }' })

    expect(response.status).toBe(200)
    expect((await response.json()).errors.map(({ message, extensions }) => [message, extensions])).toEqual([
      ['Slow down', { code: 'UPSTREAM_ERROR' }],
      ['Busy at [redacted]', { code: 'BUSY', retryIn: 3 }],
      ['The upstream "reviews" failed.', { code: 'UPSTREAM_ERROR' }],
    ])
    expect(logs).toContainEqual(expect.objectContaining({ upstream: 'reviews', cause: 'db.internal refused' }))
  })

  test('calls pass the upstream stack: header rules, a retry for a query, and none for a mutation', async () => {
    const { query, reviews } = await shop({ forwardHeaders: ['authorization'], headers: { 'x-team': 'shop' } })
    reviews.answer = inTurn(reply(503), { data: { count: 9 } }, reply(503))
    const headers = { authorization: 'Bearer mine', cookie: 'private' }

    expect(await query('{ count }', {}, headers)).toEqual({ data: { count: 9 } })
    expect(codesOf(await query('mutation { like }'))).toEqual(['like UPSTREAM_ERROR'])

    expect(reviews.operations).toHaveLength(3)
    expect(reviews.operations[0].headers).toMatchObject({
      authorization: 'Bearer mine',
      'x-team': 'shop',
      'x-request-id': expect.any(String),
    })
    expect(reviews.operations[0].headers).not.toHaveProperty('cookie')
  })
})

test.each(PATHS)(
  '%s, the errors of a reply with no entities are not repeated by the hundred',
  async (_name, switches) => {
    const local =
      'type Query { rows: [Row] @rest(upstream: "api", path: "/rows") } type Row @key(fields: "id") { id: ID! }'
    const ids = Array.from({ length: 50 }, (_, id) => id)
    const stock = federation2('type Row @key(fields: "id") { id: ID!, left: Int }')
    const gateway = await federated({ stock }, { local, routes: { '/rows': ids.map((id) => ({ id })) }, switches })
    const errors = ids.map((id) => ({ message: `no ${id}`, path: ['_entities', id, 'left'] }))

    for (const data of [null, { _entities: null }]) {
      gateway.stock.answer = () => ({ data, errors })
      const reply = await gateway.query('{ rows { left } }')

      expect(reply.errors).toHaveLength(50 * 10)
      expect(reply.errors).toContainEqual(expect.objectContaining({ message: 'no 0', path: ['rows', 49, 'left'] }))
    }
  },
)
