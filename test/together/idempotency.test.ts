import { hash } from 'node:crypto'
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { proxyFor, TO_API } from '../proxy/support.ts'
import { inTurn, reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'

const keyed = (name, more = {}) => ({ 'idempotency-key': name.padEnd(16, '-'), ...more })
const LONG = { id: 1, note: 'é'.repeat(2000) }

const schema = `
  type Query { total: Int @rest(upstream: "api", path: "/total") @cache(ttl: "1h", scope: PUBLIC) }
  type Mutation { order(n: Int): Order @rest(upstream: "api", method: POST, path: "/orders", body: "\${args}") }
  type Order { id: ID, eta: Int @rest(upstream: "api", path: "/eta") }`

test("a replay is compressed as its own request asks, under the first reply's ETag", async () => {
  const { send, calls } = await proxyFor(
    {
      '/plain': reply(201, LONG, { etag: '"v1"' }),
      '/zipped': reply(201, gzipSync(JSON.stringify(LONG)), { 'content-encoding': 'gzip', etag: '"v1"' }),
    },
    [{ cache: {} }],
  )

  const etags = { '/plain': ['"v1-weft-gzip"', '"v1-weft-br"', '"v1"'], '/zipped': ['"v1"', 'W/"v1"', 'W/"v1"'] }
  for (const [path, [ofGzip, ofBrotli, ofBare]] of Object.entries(etags)) {
    const taking = (coding) => send(path, { body: {}, headers: keyed(path, { 'accept-encoding': coding }) })
    const [first, brotli, bare] = [await taking('gzip'), await taking('br'), await taking('identity')]

    expect([first, brotli, bare].map(({ headers }) => [headers['content-encoding'], headers.etag])).toEqual([
      ['gzip', ofGzip],
      ['br', ofBrotli],
      [undefined, ofBare],
    ])
    const bodies = [gunzipSync(first.bytes), brotliDecompressSync(brotli.bytes), bare.bytes]
    expect(bodies.map((body) => JSON.parse(body))).toEqual([LONG, LONG, LONG])
    expect([bare.status, bare.headers['idempotent-replayed']]).toEqual([201, 'true'])
  }
  expect(calls).toEqual(['POST /plain', 'POST /zipped'])
})

test('retries repeat the reads of a mutation and never its write, and a replay repeats neither', async () => {
  const { send, query, calls } = await proxyFor(
    { '/orders': inTurn({ id: 1 }, reply(503)), '/eta': inTurn(reply(503), 5) },
    [],
    { schema, upstream: { retries: 2 }, routes: [{ path: '/orders', proxy: TO_API }] },
  )
  const order = (key) => query('mutation { order { id eta } }', {}, keyed(key))
  const put = () => send('/orders', { method: 'PUT', body: {}, headers: keyed('proxied') })

  const placed = { data: { order: { id: '1', eta: 5 } } }
  expect([await order('good'), await order('good')]).toEqual([placed, placed])
  expect(calls.splice(0)).toEqual(['POST /orders', 'GET /eta', 'GET /eta'])

  const failed = await order('failing')
  expect([codesOf(failed), await order('failing')]).toEqual([['order UPSTREAM_ERROR'], failed])
  expect([(await put()).status, (await put()).status]).toEqual([503, 503])
  expect(calls).toEqual(['POST /orders', 'PUT /orders'])
})

test('a key lasts through the steps of an automatic persisted query and a reload, and tells operations apart', async () => {
  const { post, calls, gateway } = await proxyFor({ '/orders': { id: 1 } }, [], {
    schema,
    config: { pipeline: [{ cache: {} }] },
  })
  const query = 'mutation A { order(n: 1) { id } } mutation B { order(n: 2) { id } }'
  const extensions = { persistedQuery: { version: 1, sha256Hash: hash('sha256', query) } }
  async function send(body) {
    const response = await post('/graphql', { operationName: 'A', extensions, ...body }, { headers: keyed('apq') })
    return [response.status, response.headers.get('idempotent-replayed'), ...codesOf(await response.json())]
  }

  expect(await send({})).toEqual([200, null, 'PERSISTED_QUERY_NOT_FOUND'])
  expect(await send({ query })).toEqual([200, null])
  await gateway.reload()
  expect(await send({})).toEqual([200, 'true'])
  expect(await send({ operationName: 'B' })).toEqual([422, null, 'BAD_USER_INPUT'])
  expect(calls).toEqual(['POST /orders'])
})
