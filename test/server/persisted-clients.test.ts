import { createHash } from 'node:crypto'
import { ApolloClient, ApolloLink, gql, HttpLink, InMemoryCache } from '@apollo/client'
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries'
import { GraphQLWsLink } from '@apollo/client/link/subscriptions'
import { Client, cacheExchange, fetchExchange, subscriptionExchange } from '@urql/core'
import { persistedExchange } from '@urql/exchange-persisted'
import { createClient } from 'graphql-ws'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { eventually } from '../streams/clients.ts'
import { tickingGateway } from '../streams/sources.ts'

const PRODUCT = `query Product($id: ID!) { product(id: $id) { id ...Label } }
fragment Label on Product { name }`
const BUY = 'mutation Buy { buy }'
const TICKS = 'subscription Ticks { ticks { n } }'
const SCHEMA = `
  extend type Query {
    product(id: ID!): Product @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${args.id}" })
  }
  type Mutation { buy: String @rest(upstream: "api", method: POST, path: "/hello") }`

const SETUPS = {
  automatic: { bff: {}, firstTime: ['id', 'text'] },
  persistedOnly: { bff: { operations: 'app.graphql', persistedOnly: true }, firstTime: ['id'] },
}

/** `sent` tells of each HTTP request whether it had the document's text, or only its id. */
async function gatewayWith(bff) {
  const files = { 'app.graphql': [PRODUCT, BUY, TICKS].join('\n') }
  const gateway = await tickingGateway('code', { schema: SCHEMA, bff, files })
  const sent = []
  function recordingFetch(address, init) {
    const hasText = init.body ? JSON.parse(init.body).query : new URL(address).searchParams.has('query')
    sent.push(hasText ? 'text' : 'id')
    return fetch(address, init)
  }
  const socket = createClient({ url: `${gateway.url.replace('http', 'ws')}/graphql`, webSocketImpl: WebSocket })
  onTestFinished(() => socket.dispose())
  return { ...gateway, endpoint: `${gateway.url}/graphql`, sent, recordingFetch, socket }
}

async function expectEvents(ticker, subscribe) {
  const seen = []
  const subscription = subscribe(({ data, error }) => seen.push(error ?? data.ticks.n))
  await ticker.send({ n: 1 }, { n: 2 })
  await eventually(() => seen).toEqual([1, 2])
  subscription.unsubscribe()
  await eventually(() => ticker.open).toBe(0)
}

describe.each(Object.entries(SETUPS))('%s', (_name, { bff, firstTime }) => {
  test.each([true, false])('Apollo Client, with GET %s', async (useGETForHashedQueries) => {
    const { endpoint, sent, recordingFetch, socket, ticker, calls } = await gatewayWith(bff)
    const sha256 = (text) => createHash('sha256').update(text).digest('hex')
    const transport = ApolloLink.split(
      ({ operationType }) => operationType === 'subscription',
      new GraphQLWsLink(socket),
      new HttpLink({ uri: endpoint, fetch: recordingFetch }),
    )
    const link = new PersistedQueryLink({ sha256, useGETForHashedQueries }).concat(transport)
    const client = new ApolloClient({ link, cache: new InMemoryCache() })

    for (const id of ['1', '2']) {
      const { data } = await client.query({ query: gql(PRODUCT), variables: { id } })
      expect(data).toEqual({ product: { __typename: 'Product', id, name: `Product ${id}` } })
    }
    expect((await client.mutate({ mutation: gql(BUY) })).data).toEqual({ buy: 'Hello' })
    expect(sent).toEqual([...firstTime, 'id', ...firstTime])
    expect(calls).toEqual(['GET /products?id=1', 'GET /products?id=2', 'POST /hello'])
    await expectEvents(ticker, (listen) => client.subscribe({ query: gql(TICKS) }).subscribe(listen))
  })

  test.each(['WebSocket', 'SSE'])('urql, with subscriptions over %s', async (transport) => {
    const { endpoint, sent, recordingFetch, socket, ticker, calls } = await gatewayWith(bff)
    const overSocket = subscriptionExchange({
      forwardSubscription: (request) => ({
        subscribe: (sink) => ({ unsubscribe: socket.subscribe({ ...request, query: request.query || '' }, sink) }),
      }),
    })
    const persisted = persistedExchange({ enableForMutation: true, enableForSubscriptions: true })
    const client = new Client({
      url: endpoint,
      fetch: recordingFetch,
      fetchSubscriptions: transport === 'SSE',
      exchanges: [cacheExchange, persisted, fetchExchange, overSocket],
    })

    for (const id of ['1', '2']) {
      const { data } = await client.query(PRODUCT, { id })
      expect(data).toEqual({ product: { __typename: 'Product', id, name: `Product ${id}` } })
    }
    expect((await client.mutation(BUY, {})).data).toEqual({ buy: 'Hello' })
    expect(sent).toEqual([...firstTime, 'id', ...firstTime])
    expect(calls).toEqual(['GET /products?id=1', 'GET /products?id=2', 'POST /hello'])
    await expectEvents(ticker, (listen) => client.subscription(TICKS, {}).subscribe(listen))
    expect(sent).toEqual([...firstTime, 'id', ...firstTime, ...(transport === 'SSE' ? firstTime : [])])
  })
})
