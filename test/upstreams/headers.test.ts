import { expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { sendRaw } from '../support/sockets.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const schema = `type Query {
  a: Int @rest(upstream: "api", path: "/a")
  b: Int @rest(upstream: "api", path: "/b")
  own(v: String): Int @rest(upstream: "api", path: "/a", headers: [{ name: "X-Own", value: "\${args.v}" }], cookies: { own: "\${args.v}" })
}`

test('only listed headers are forwarded, beside the request id and the trace', async () => {
  const { query, requests, backend } = await gatewayFor(
    schema,
    { '/a': 1 },
    { upstream: { forwardHeaders: ['Accept-Language'] } },
  )
  const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`

  await query(
    '{ a }',
    {},
    {
      'accept-language': 'fr',
      cookie: 'a=1',
      'x-consumer-id': '1',
      'x-request-id': 'r-1',
      traceparent,
      tracestate: 'a=1',
    },
  )
  expect(requests[0].headers).toEqual({
    host: new URL(backend.url).host,
    connection: 'keep-alive',
    accept: 'application/json, */*;q=0.1',
    'accept-encoding': 'gzip, br',
    'accept-language': 'fr',
    'x-request-id': 'r-1',
    traceparent,
    tracestate: 'a=1',
  })
})

test('the gateway negotiates its own encoding, and a header that Connection names stops here', async () => {
  const upstream = { forwardHeaders: ['x-hop', 'x-far'], headers: { 'x-copy': '${headers.x-hop}' } }
  const { url, requests } = await gatewayFor(schema, { '/a': 1 }, { upstream })

  const headers = { connection: 'close, X-Hop', 'x-hop': '1', 'x-far': '2', 'accept-encoding': 'zstd' }
  expect(await sendRaw(url, 'GET /graphql?query={a}', headers)).toEqual({ status: 200, body: '{"data":{"a":1}}' })
  expect(requests[0].headers).toMatchObject({ 'x-far': '2', 'accept-encoding': 'gzip, br', connection: 'keep-alive' })
  expect(Object.keys(requests[0].headers).filter((name) => /x-(hop|copy)/.test(name))).toEqual([])
})

test('a client cannot fill in a header or cookie that the config has no value for', async () => {
  const upstream = { forwardHeaders: ['x-user', 'x-own', 'cookie'], headers: { 'x-user': '${auth.sub}' } }
  const { query, requests } = await gatewayFor(schema, { '/a': 1 }, { upstream, config: { pipeline: [OPTIONAL_AUTH] } })
  const forged = { 'x-user': 'admin', 'x-own': 'forged', cookie: 'own=forged; theme=dark' }

  await query('{ own }', {}, forged)
  await query('{ own(v: "v") }', {}, { ...forged, ...(await bearer({ sub: 'u1' })) })
  expect(requests.map(({ headers }) => [headers['x-user'], headers['x-own'], headers.cookie])).toEqual([
    [undefined, undefined, 'theme=dark'],
    ['u1', 'v', 'theme=dark; own=v'],
  ])
})

test('only listed headers come back, and cookies from several calls add up', async () => {
  const { post } = await gatewayFor(
    schema,
    {
      '/a': reply(200, '1', { 'set-cookie': ['a=1', 'b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT'], 'x-internal': 'x' }),
      '/b': reply(401, '', { 'set-cookie': 'c=', 'x-version': '3' }),
    },
    { upstream: { returnHeaders: ['Set-Cookie', 'x-version'] } },
  )

  const { headers } = await post('/graphql', { query: '{ a b }' })
  expect(headers.getSetCookie().sort()).toEqual(['a=1', 'b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'c='])
  expect([headers.get('x-version'), headers.get('x-internal')]).toEqual(['3', null])
})

test('templates read the request', async () => {
  const headers = { 'x-seen': '${request.ip} ${request.host} ${request.id} ${query.tenant} ${body.extensions.app}' }
  const { post, requests, url } = await gatewayFor(schema, { '/a': 1 }, { upstream: { headers } })

  await post('/graphql?tenant=t', { query: '{ a }', extensions: { app: 'ios' } }, { headers: { 'x-request-id': 'r' } })
  expect(requests[0].headers['x-seen']).toBe(`127.0.0.1 ${new URL(url).host} r t ios`)
})
