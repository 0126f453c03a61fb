import { setTimeout as sleep } from 'node:timers/promises'
import { afterEach, expect, test, vi } from 'vitest'
import { hang, inTurn, reply, startBackend } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { federation2, startSubgraph } from '../support/subgraph.ts'
import { HOME, watched } from './support.ts'

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736'
const PARENT = '00f067aa0ba902b7'

const PROTO =
  'syntax = "proto3"; package shop; service Stock { rpc Get(Item) returns (Item); } message Item { int32 count = 1; }'
const SCHEMA = `type Query {
  user: Int @rest(upstream: "api", path: "/users/private", query: { key: "private" })
  stock: Int @grpc(upstream: "stock", method: "shop.Stock/Get", select: "$.count")
}`

afterEach(() => vi.unstubAllEnvs())

const KINDS = { 1: undefined, 2: 'SERVER', 3: 'CLIENT' }
const attributesOf = (list) => Object.fromEntries(list.map(({ key, value }) => [key, String(Object.values(value)[0])]))

/** Both formats' spans, in one shape. */
function spansAt({ requests }, path) {
  const bodies = requests.filter((request) => request.path === path).map(({ body }) => JSON.parse(body))
  if (path === '/api/v2/spans')
    return bodies.flat().map(({ localEndpoint, ...span }) => ({ ...span, service: localEndpoint.serviceName }))
  return bodies.flatMap(({ resourceSpans: [{ resource, scopeSpans }] }) =>
    scopeSpans[0].spans.map(({ traceId, spanId, parentSpanId, name, kind, attributes }) => ({
      traceId,
      id: spanId,
      parentId: parentSpanId,
      name,
      kind: KINDS[kind],
      tags: attributesOf(attributes),
      service: attributesOf(resource.attributes)['service.name'],
    })),
  )
}

test('a request that touches REST, gRPC and a subgraph is one connected trace, by both exporters', async () => {
  const collector = await startBackend({ '*': {} })
  const stock = await startGrpcBackend(PROTO, { Get: () => ({ count: 3 }) })
  const reviews = await startSubgraph(federation2('type Query { stars: Int }', { Query: { stars: () => 5 } }))
  const config = {
    upstreams: { stock: stock.upstream, reviews: reviews.upstream },
    tracing: { otlp: `${collector.url}/v1/traces`, zipkin: `${collector.url}/api/v2/spans`, sampleRatio: 0 },
  }
  const { query, requests, gateway, logs } = await gatewayFor(SCHEMA, { '*': inTurn(reply(503), 1) }, { config })

  const headers = { traceparent: `00-${TRACE}-${PARENT}-01`, tracestate: 'vendor=1' }
  expect(await query('query Home { user stock stars }', {}, headers)).toEqual({ data: { user: 1, stock: 3, stars: 5 } })
  await gateway.close()

  for (const path of ['/v1/traces', '/api/v2/spans']) {
    const spans = spansAt(collector, path)
    const [server, operation] = ['POST /graphql', 'query'].map((name) => spans.find((span) => span.name === name))
    const callsOf = (upstream) => spans.filter(({ tags }) => tags['peer.service'] === upstream)
    expect(spans).toMatchObject(Array(6).fill({ traceId: TRACE, service: 'weft' }))
    expect(server).toMatchObject({
      kind: 'SERVER',
      parentId: PARENT,
      tags: {
        'http.request.method': 'POST',
        'http.route': '/graphql',
        'http.response.status_code': '200',
        'url.scheme': 'http',
      },
    })
    expect(operation).toMatchObject({
      parentId: server.id,
      tags: { 'graphql.operation.type': 'query', 'graphql.operation.name': 'Home' },
    })

    const calls = ['api', 'stock', 'reviews'].flatMap(callsOf)
    expect(calls).toMatchObject(
      Array(4).fill({ kind: 'CLIENT', parentId: operation.id, tags: { 'server.address': '127.0.0.1' } }),
    )
    expect(calls).toMatchObject([
      { name: 'GET', tags: { 'error.type': '503' } },
      { name: 'GET', tags: { 'http.request.resend_count': '1', 'http.response.status_code': '200' } },
      {
        name: 'shop.Stock/Get',
        tags: { 'rpc.system': 'grpc', 'rpc.service': 'shop.Stock', 'rpc.method': 'Get', 'rpc.grpc.status_code': '0' },
      },
      { name: 'POST' },
    ])
    const arrived = [
      ...requests.map((request) => request.headers),
      stock.calls[0].metadata,
      reviews.operations[0].headers,
    ]
    expect(arrived).toMatchObject(
      calls.map(({ id }) => ({ traceparent: `00-${TRACE}-${id}-01`, tracestate: 'vendor=1' })),
    )
  }
  expect(JSON.stringify(collector.requests)).not.toContain('private')
  expect(logs.find(({ msg }) => msg === 'request').traceId).toBe(TRACE)
})

test('a request that is not sampled sends no span, and tells upstreams so', async () => {
  const collector = await startBackend({ '*': {} })
  const { get, requests, gateway } = await watched({ config: { tracing: { otlp: collector.url, sampleRatio: 0 } } })
  await get('/api/a')
  await get('/api/a', { headers: { traceparent: `00-${TRACE}-${PARENT}-00` } })
  await gateway.close()

  expect(requests.map(({ headers }) => headers.traceparent)).toEqual([
    expect.stringMatching(/^00-\w{32}-\w{16}-00$/),
    expect.stringMatching(`^00-${TRACE}-.*-00$`),
  ])
  expect(collector.calls).toEqual([])
})

test('the usual variables switch it on, and off', async () => {
  const collector = await startBackend({ '*': {} })
  async function runWith(variables, config?) {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(`OTEL_${name}`, value)
    const { get, gateway, warnings } = await watched({ config })
    await get('/api/a')
    await gateway.close()
    return { sent: collector.requests.splice(0), warnings }
  }
  const { sent } = await runWith({
    EXPORTER_OTLP_ENDPOINT: collector.url,
    SERVICE_NAME: 'edge',
    EXPORTER_OTLP_HEADERS: 'x-key=1',
  })
  expect([
    sent[0].headers['x-key'],
    spansAt({ requests: sent }, '/v1/traces').map(({ service, name }) => `${service} ${name}`),
  ]).toEqual(['1', ['edge GET', 'edge GET /api/:name']])

  expect((await runWith({ EXPORTER_OTLP_PROTOCOL: 'grpc' })).warnings).toEqual([
    expect.stringContaining('must be http/json or http/protobuf'),
  ])
  expect((await runWith({}, { tracing: { otlp: collector.url } })).sent).toHaveLength(1)
  expect((await runWith({ EXPORTER_OTLP_PROTOCOL: 'HTTP/protobuf' })).sent).toMatchObject([
    { headers: { 'content-type': 'application/x-protobuf' } },
  ])
  expect((await runWith({ TRACES_SAMPLER: 'always_off' })).sent).toEqual([])
  expect((await runWith({ SDK_DISABLED: 'true' }, { tracing: { otlp: collector.url, sampleRatio: 1 } })).sent).toEqual(
    [],
  )
})

test('a collector that hangs fails no request, and is logged once', async () => {
  vi.stubEnv('OTEL_BSP_SCHEDULE_DELAY', '10')
  vi.stubEnv('OTEL_EXPORTER_OTLP_TIMEOUT', '100')
  const collector = await startBackend({ '*': hang })
  const { query, logs } = await watched({ config: { tracing: { otlp: collector.url } } })

  await vi.waitFor(async () => {
    expect(await query('{ tip }')).toEqual({ data: { tip: 'smile' } })
    expect(collector.calls.length).toBeGreaterThan(2)
  }, 10_000)
  expect(logs.filter(({ msg }) => msg === 'cannot send traces')).toHaveLength(1)
})

test.each(['OTLP', 'ZIPKIN'])(
  'an %s endpoint that is no URL is warned of, and keeps no gateway from starting',
  async (name) => {
    vi.stubEnv(`OTEL_EXPORTER_${name}_ENDPOINT`, '127.0.0.1:1')
    expect((await watched()).warnings).toEqual([
      expect.stringContaining(`${name}_ENDPOINT must be an http or https URL`),
    ])
  },
)

test('a Zipkin that hangs is logged, and is not sent ever more', async () => {
  vi.stubEnv('OTEL_BSP_SCHEDULE_DELAY', '1').stubEnv('OTEL_EXPORTER_ZIPKIN_TIMEOUT', '1')
  const collector = await startBackend({ '*': hang })
  const { query, logs } = await watched({ config: { tracing: { zipkin: collector.url } } })
  for (let round = 0; round < 20; round++) await Promise.all([query('{ tip }'), sleep(10)])

  await expect.poll(() => collector.calls).toHaveLength(8)
  expect(logs.filter(({ msg }) => msg === 'cannot send traces')).toHaveLength(1)
  await collector.stop()
})

test('only a shipped operation names its span, and a stream that outlasts a reload keeps its own', async () => {
  const collector = await startBackend({ '*': {} })
  const { query, post, gateway, backend } = await watched({
    config: { tracing: { otlp: `${collector.url}/v1/traces` } },
  })
  await query(HOME)
  let answer
  const orders = new Promise((resolve) => {
    answer = resolve
  })
  backend.routes['/orders'] = () => orders
  const deferred = { query: 'query Mine { tip ... @defer { orders { __typename } } }' }
  const reply = await post('/graphql', deferred, { headers: { accept: 'multipart/mixed' } })
  await gateway.reload()
  answer([])
  await reply.text()
  await gateway.close()

  const names = spansAt(collector, '/v1/traces').map(({ name }) => name)
  expect(names.filter((name) => name !== 'GET')).toEqual(['query Home', 'POST /graphql', 'query', 'POST /graphql'])
})

test('a subscription has a span for its opening and one for each event, and none is an error', async () => {
  const collector = await startBackend({ '*': {} })
  const { post, gateway } = await gatewayFor(
    'type Query { a: Int @rest(upstream: "api", path: "/a") } type Subscription { tick: Int }',
    {},
    {
      resolvers:
        'export default { Subscription: { tick: { async *subscribe() { yield { tick: 1 }; yield { tick: 2 } } } } }',
      config: { tracing: { otlp: `${collector.url}/v1/traces` } },
    },
  )
  await (
    await post('/graphql', { query: 'subscription { tick }' }, { headers: { accept: 'text/event-stream' } })
  ).text()
  await gateway.close()

  const spans = spansAt(collector, '/v1/traces')
  expect(spans.map(({ name }) => name)).toEqual([...Array(3).fill('subscription'), 'POST /graphql'])
  expect(spans.filter(({ tags }) => tags['error.type'])).toEqual([])
})

test('at the end, a collector that fails does not cut short the wait for the other', async () => {
  let isAnswered = false
  const slowly = async () => {
    isAnswered = await sleep(200, true)
    return {}
  }
  const collector = await startBackend({ '/v1/traces': slowly, '/zipkin': reply(400) })
  const tracing = { otlp: `${collector.url}/v1/traces`, zipkin: `${collector.url}/zipkin` }
  const { query, gateway } = await watched({ config: { tracing } })
  await query('{ tip }')
  await gateway.close()
  expect(isAnswered).toBe(true)
})
