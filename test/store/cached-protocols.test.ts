import { status } from '@grpc/grpc-js'
import { expect, onTestFinished, test, vi } from 'vitest'
import { reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { federation2, startSubgraph } from '../support/subgraph.ts'

function pass(ms) {
  onTestFinished(() => vi.useRealTimers())
  vi.setSystemTime(Date.now() + ms)
}

const MINUTE = 60_000

async function overGrpc() {
  const proto = `syntax = "proto3";
    service Shop { rpc Get(Key) returns (Product); rpc Raise(Key) returns (Product); }
    message Key { string id = 1; }
    message Product { string id = 1; int32 price = 2; }`
  const shop = { prices: { 1: 10, 2: 20 }, failure: undefined }
  const { upstream, calls } = await startGrpcBackend(proto, {
    Get: ({ id }) => (shop.failure ? Promise.reject({ code: shop.failure }) : { id, price: shop.prices[id] }),
    Raise: ({ id }) => ({ id, price: ++shop.prices[id] }),
  })
  const rpc = (name) => `@grpc(upstream: "shop", method: "Shop/${name}", request: { id: "\${args.id}" })`
  const schema = `
    type Query { product(id: ID!): Product ${rpc('Get')} @cache(ttl: "1m", staleIfError: "1h", scope: PUBLIC) }
    type Mutation { raise(id: ID!): Product ${rpc('Raise')} @invalidates(types: ["Product"], id: "\${args.id}") }
    type Product { id: ID!, price: Int }`
  const { query } = await gatewayFor(schema, {}, { config: { upstreams: { shop: { ...upstream, retries: 0 } } } })
  return { shop, query, calls: () => calls.map(({ method, request }) => `${method} ${request.id}`) }
}

test("@invalidates ends one object's cached rpc, and spares another's", async () => {
  const { query, calls } = await overGrpc()
  const prices = async () =>
    [await query('{ product(id: 1) { price } }'), await query('{ product(id: 2) { price } }')].map(
      ({ data }) => data.product.price,
    )

  expect([await prices(), await prices()]).toEqual([
    [10, 20],
    [10, 20],
  ])
  await query('mutation { raise(id: 1) { id } }')
  expect(await prices()).toEqual([11, 20])
  expect(calls()).toEqual(['Get 1', 'Get 2', 'Raise 1', 'Get 1'])
})

test('staleIfError stands in for an rpc that fails, but not for an answer, nor after one', async () => {
  const { shop, query } = await overGrpc()
  const read = () => query('{ product(id: 1) { price } }')
  await read()
  pass(2 * MINUTE)

  shop.failure = status.UNAVAILABLE
  expect(await read()).toEqual({
    data: { product: { price: 10 } },
    extensions: { degraded: [{ path: ['product'], served: 'stale' }] },
  })
  shop.failure = status.NOT_FOUND
  expect(await read()).toEqual({ data: { product: null } })
  shop.failure = status.UNAVAILABLE
  expect(codesOf(await read())).toEqual(['product UPSTREAM_UNAVAILABLE'])
})

async function overSubgraph() {
  const shop = { price: 10 }
  const resolvers = { Query: { price: () => shop.price }, Mutation: { raise: () => ++shop.price } }
  const subgraph = await startSubgraph(federation2('type Query { price: Int } type Mutation { raise: Int }', resolvers))
  const schema = `type Note { id: ID }
    type Mutation { note: Note @rest(upstream: "api", method: POST, path: "/") @invalidates(types: ["Note"]) }`
  const upstream = { ...subgraph.upstream, retries: 0, cache: { ttl: '1m', staleIfError: '1h' } }
  const { query } = await gatewayFor(schema, { '/': {} }, { config: { upstreams: { shop: upstream } } })
  return { subgraph, query, price: async () => (await query('{ price }')).data.price }
}

test("a subgraph's cache keeps queries and no mutation, until any invalidation", async () => {
  const { subgraph, query, price } = await overSubgraph()

  expect(await price()).toBe(10)
  for (const raise of [11, 12]) expect(await query('mutation { raise }')).toEqual({ data: { raise } })
  expect(await price()).toBe(10)
  await query('mutation { note { id } }')
  expect([await price(), await price()]).toEqual([12, 12])
  expect(subgraph.operations).toHaveLength(4)
})

test("a subgraph's stale result stands in for a failure, until staleIfError is over", async () => {
  const { subgraph, query, price } = await overSubgraph()
  await price()
  subgraph.answer = () => reply(503)

  pass(2 * MINUTE)
  expect(await query('{ price }')).toMatchObject({
    data: { price: 10 },
    extensions: { degraded: [{ served: 'stale' }] },
  })
  pass(60 * MINUTE)
  expect(codesOf(await query('{ price }'))).toEqual(['price UPSTREAM_ERROR'])
})
