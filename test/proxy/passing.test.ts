import { EventEmitter, once } from 'node:events'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { hang, inTurn, reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import { openSocket } from '../support/sockets.ts'
import { problemsOfRoutes, proxyFor, TO_API } from './support.ts'

describe("a client's headers", () => {
  async function sentFor(headers, more?, pipeline?) {
    const { send, requests, backend } = await proxyFor({ '*': {} }, pipeline, more)
    await send('/a', { headers: { host: 'shop.example', ...headers } })
    return { sent: requests[0].headers, upstreamHost: new URL(backend.url).host }
  }
  const FORGED = {
    'x-forwarded-for': '203.0.113.9, 198.51.100.7',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'www.example',
    'x-real-ip': '203.0.113.9',
    x_forwarded_for: '203.0.113.9',
    forwarded: 'for=203.0.113.9',
    'x-consumer-id': '1',
    x_consumer_username: 'root',
    'x-anonymous-consumer': 'false',
  }

  test('pass end to end, without those of the hop and those that only a gateway may set', async () => {
    const ofHop = {
      connection: 'close, X-Hop',
      'x-hop': '1',
      'keep-alive': 'timeout=5',
      te: 'trailers',
      'proxy-authorization': 'a',
    }
    const endToEnd = { authorization: 'Basic a', cookie: 'a=1', 'accept-encoding': 'zstd', 'x-mine': 'é' }

    const { sent, upstreamHost } = await sentFor({ ...ofHop, ...endToEnd, ...FORGED, via: '1.1 cdn' })

    expect(sent).toEqual({
      ...endToEnd,
      host: upstreamHost,
      connection: 'keep-alive',
      via: '1.1 cdn, 1.1 weft',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'shop.example',
      'x-request-id': expect.any(String),
    })
  })

  test('from a trusted proxy are believed, as far back as proxies are trusted', async () => {
    const upstream = { headers: { 'x-ip': '${request.ip}' } }
    const route = { host: 'www.example' }
    const behind = async (trustProxy) => (await sentFor(FORGED, { config: { trustProxy }, upstream, route })).sent

    expect(await behind('127.0.0.0/8')).toMatchObject({
      'x-ip': '198.51.100.7',
      'x-forwarded-for': '203.0.113.9, 198.51.100.7, 127.0.0.1',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'www.example',
    })
    expect(await behind(['127.0.0.1', '198.51.100.0/24'])).toMatchObject({ 'x-ip': '203.0.113.9' })
    expect(Object.keys(await behind('127.0.0.1')).filter((name) => /consumer|_/.test(name))).toEqual([])
  })

  test('from another than the trusted proxies are not', async () => {
    const more = {
      config: { trustProxy: ['10.0.0.0/8', 'fd00::/8'] },
      upstream: { headers: { 'x-ip': '${request.ip}' } },
    }

    expect((await sentFor(FORGED, more)).sent).toMatchObject({ 'x-ip': '127.0.0.1', 'x-forwarded-for': '127.0.0.1' })
    expect(await problemsOfRoutes([], { trustProxy: '10.0.0.0/33' })).toEqual([
      expect.stringContaining('must be an address or a CIDR'),
    ])
  })

  test("cannot overrule the upstream's own, or have a filter's dropped", async () => {
    const upstream = { headers: { 'x-key': 'secret', 'x-tenant': '${query.tenant}' } }
    const pipeline = [{ transformRequest: { add: { headers: { 'x-role': 'guest' } } } }]

    const { sent } = await sentFor(
      { 'x-key': 'mine', 'x-tenant': 'mine', connection: 'x-role, x-key' },
      { upstream },
      pipeline,
    )

    expect([sent['x-key'], sent['x-tenant'], sent['x-role']]).toEqual(['secret', undefined, 'guest'])
  })

  test.each([
    ['${request.host}', 'shop.example'],
    ['internal.example', 'internal.example'],
  ])('with the host %s, the backend sees %s', async (host, seen) => {
    expect((await sentFor({}, { route: { proxy: { ...TO_API, host } } })).sent.host).toBe(seen)
  })
})

describe("a backend's reply", () => {
  test('keeps its two cookies and its bytes, and loses the headers of its hop', async () => {
    const body = gzipSync('text')
    const disposition = Buffer.from('attachment; filename="é€.txt"').toString('latin1')
    const endToEnd = {
      'content-disposition': disposition,
      'set-cookie': ['a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'b=2'],
      'content-encoding': 'gzip',
      etag: '"1"',
    }
    const ofHop = { connection: 'x-hop', 'x-hop': '1', 'proxy-authenticate': 'Basic', 'x-request-id': 'theirs' }
    const { send } = await proxyFor({ '*': reply(201, body, { ...endToEnd, ...ofHop }) }, [], {
      upstream: { returnHeaders: 'set-cookie' },
    })

    const { status, headers, bytes } = await send('/a', { headers: { 'x-request-id': 'mine' } })

    expect([status, bytes]).toEqual([201, body])
    expect(headers).toMatchObject({ ...endToEnd, 'x-request-id': 'mine' })
    expect([headers['x-hop'], headers['proxy-authenticate']]).toEqual([undefined, undefined])
  })

  test.each([303, 404, 500])('with the status %d is passed on as it is', async (status) => {
    const { send, calls } = await proxyFor({
      '*': reply(status, '<p>no</p>', { location: '/b', 'content-type': 'text/html' }),
    })

    expect(await send('/a')).toMatchObject({ status, text: '<p>no</p>', headers: { location: '/b' } })
    expect(calls).toEqual(['GET /a'])
  })

  test.each([
    ['HEAD', 200],
    ['GET', 304],
  ])('to %s with the status %d keeps the length of the body that it lacks', async (method, status) => {
    const { send } = await proxyFor({ '*': reply(status, undefined, { 'content-length': '70' }) })

    expect(await send('/a', { method })).toMatchObject({ status, text: '', headers: { 'content-length': '70' } })
  })

  test('has no length as a 204, and nothing that is meant for a proxy', async () => {
    const { send } = await proxyFor({
      '*': reply(204, undefined, { 'content-length': '0', 'proxy-authentication-info': 'nextnonce="1"' }),
    })
    const { status, headers } = await send('/a')

    expect([status, headers['content-length'], headers['proxy-authentication-info']]).toEqual([
      204,
      undefined,
      undefined,
    ])
  })

  test('as a 304 leaves a browser the list of headers that its page may read', async () => {
    const { send } = await proxyFor({ '*': inTurn(reply(200, [], { 'x-total-count': '0' }), reply(304)) }, [], {
      bff: { profile: 'web', origins: 'https://shop.example' },
    })
    const exposed = async () =>
      (await send('/a', { headers: { origin: 'https://shop.example' } })).headers['access-control-expose-headers']

    expect([await exposed(), await exposed()]).toEqual([expect.stringContaining('x-total-count'), undefined])
  })

  test('comes after its early hints', async () => {
    const { send } = await proxyFor({
      '*': (_, response) => response.writeEarlyHints({ link: '</a.css>; rel=preload' }) ?? 'late',
    })

    expect(await send('/a')).toMatchObject({ status: 200, text: '"late"' })
  })

  test('cannot open a web BFF to other origins', async () => {
    const bff = { profile: 'web', origins: 'https://shop.example' }
    const { send } = await proxyFor(
      { '*': reply(200, {}, { 'access-control-allow-origin': '*', vary: 'Accept' }) },
      [],
      { bff },
    )
    const allowedFor = async (origin) => (await send('/a', { headers: { origin } })).headers

    expect(await allowedFor('https://other.example')).not.toHaveProperty('access-control-allow-origin')
    expect(await allowedFor('https://shop.example')).toMatchObject({
      'access-control-allow-origin': 'https://shop.example',
      vary: 'Origin, Accept',
    })
  })
})

test('Max-Forwards counts down, and stops an OPTIONS here', async () => {
  const { send, requests } = await proxyFor({ '*': {} })

  for (const left of [0, 2]) await send('/a', { method: 'OPTIONS', headers: { 'max-forwards': left } })

  expect(requests.map(({ headers }) => headers['max-forwards'])).toEqual(['1'])
})

test('OPTIONS * is for no route', async () => {
  const { send, calls } = await proxyFor({ '*': {} })

  expect([(await send('*', { method: 'OPTIONS' })).status, calls]).toEqual([204, []])
})

test('the host of a target that is a whole URL overrules the Host header', async () => {
  const { send, requests } = await proxyFor({ '*': {} }, [], { route: { host: 'shop.example' } })

  expect((await send('http://other.example/a', { headers: { host: 'shop.example' } })).status).toBe(404)
  await send('http://shop.example/a', { headers: { host: 'other.example' } })
  expect(requests.map(({ headers }) => headers['x-forwarded-host'])).toEqual(['shop.example'])
})

test('an Upgrade in HTTP/1.0 is ignored', async () => {
  const { url, requests } = await proxyFor({ '*': {} })
  const { socket, closed } = await openSocket(url)

  socket.write('GET /a HTTP/1.0\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n')

  expect(await closed).toMatch(/^HTTP\/1.1 200/)
  expect(requests.map(({ headers }) => headers.upgrade)).toEqual([undefined])
})

describe("the upstream's stack", () => {
  test('tries a read again, and sends a write once', async () => {
    const stalledFailure = (_, response) => void response.writeHead(503).write('never ends')
    const { send, calls, requests } = await proxyFor({
      'GET /a': inTurn(stalledFailure, 'fine'),
      'PUT /a': reply(503, 'busy'),
    })

    expect((await send('/a')).json()).toBe('fine')
    expect(await send('/a', { method: 'PUT', body: 'x' })).toMatchObject({ status: 503, text: 'busy' })
    expect(calls).toEqual(['GET /a', 'GET /a', 'PUT /a'])
    await expect.poll(() => requests[0].wasCancelled).toBe(true)
  })

  test('has one breaker and one pool for proxied calls and fields', async () => {
    const schema = 'type Query { a: String @rest(upstream: "api", path: "/a") }'
    const { send, query, calls, backend } = await proxyFor({ '/a': 'fine', '/bad': reply(500) }, [], {
      schema,
      upstream: { breaker: { minCalls: 4 } },
    })
    let connections = 0
    backend.server.on('connection', () => connections++)

    await query('{ a }')
    for (const path of ['/a', '/bad', '/bad']) await send(path)

    expect(codesOf(await query('{ a }'))).toEqual(['a UPSTREAM_UNAVAILABLE'])
    expect((await send('/a')).json()).toMatchObject({ status: 503, code: 'UPSTREAM_UNAVAILABLE' })
    expect([calls.length, connections]).toEqual([4, 1])
  })

  test('answers for a backend that is silent or away, without its address', async () => {
    const { send, backend } = await proxyFor({ '*': hang }, [], { upstream: { timeout: '100ms', retries: 0 } })
    const silent = await send('/a')
    await backend.stop()
    const away = await send('/a', { body: Buffer.alloc(3_000_000), headers: { connection: 'keep-alive' } })

    expect([silent.json().code, away.json().code]).toEqual(['UPSTREAM_TIMEOUT', 'UPSTREAM_UNAVAILABLE'])
    expect(silent.text + away.text).not.toContain('127.0.0.1')
  })

  test('cancels the read of a client that hangs up, but not its write', async () => {
    const backendSays = new EventEmitter()
    const { open, requests } = await proxyFor({ 'GET /a': hang, 'POST /a': () => once(backendSays, 'done') })
    const clients = ['POST', 'GET'].map((method) => open('/a', { method }))
    for (const [at, { outgoing, response }] of clients.entries()) {
      response.catch(() => undefined)
      outgoing.end()
      await expect.poll(() => requests).toHaveLength(at + 1)
      outgoing.destroy()
    }

    await expect.poll(() => requests[1].wasCancelled).toBe(true)
    backendSays.emit('done')
    await expect.poll(() => requests[0].wasCancelled).toBe(false)
  })
})

describe('a module filter', () => {
  const filtering = (code) =>
    proxyFor({ '*': {} }, [{ module: { path: 'filter.mjs' } }], {
      files: { 'filter.mjs': `export default () => async (request, next) => { ${code}; return next(request) }` },
    })

  test("overrules a client's header, in whatever case it writes the name", async () => {
    const { send, requests } = await filtering("request.headers['X-User'] = 'real'")

    await send('/a', { headers: { 'x-user': 'claimed' } })

    expect(requests[0].headers['x-user']).toBe('real')
  })

  test.each([
    ['await next(request)', 500, ['[1]']],
    ['await request.json(); await next(request)', 200, ['[1]', '[1]']],
  ])('sends a body again whole or not at all, after %s', async (code, status, bodies) => {
    const { send, requests } = await filtering(code)

    const answer = await send('/a', { body: [1], headers: { 'transfer-encoding': 'chunked' } })

    expect([answer.status, requests.map(({ body }) => body)]).toEqual([status, bodies])
  })
})
