import { gzipSync } from 'node:zlib'
import { expect, test, vi } from 'vitest'
import { after } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { openSocket, sendRaw } from '../support/sockets.ts'
import { AUTH, bearer } from '../support/tokens.ts'

const schema = `
  type Query { a: JSON @rest(upstream: "api", path: "/") }
  type Mutation { b: JSON @rest(upstream: "api", method: POST, path: "/") }`

const limitedTo = (limits, answer = 1, bff = {}) => gatewayFor(schema, { '/': answer }, { config: { limits }, bff })
const HEAD = 'POST /graphql HTTP/1.1\r\nhost: weft\r\ncontent-type: application/json\r\n'

test.each([
  ['with its length', (text) => [text, {}]],
  ['in chunks', (text) => [new Blob([text]).stream(), {}]],
  ['after decompression', (text) => [gzipSync(text), { 'content-encoding': 'gzip' }]],
])('the body limit counts a body %s', async (_name, encode) => {
  const { get } = await limitedTo({ body: '1kb' })
  function send(size) {
    const [body, headers] = encode('{"query":"{ a }"}'.padEnd(size))
    return get('/graphql', {
      method: 'POST',
      body,
      duplex: 'half',
      headers: { 'content-type': 'application/json', ...headers },
    })
  }

  expect((await send(1024)).status).toBe(200)
  for (const response of [await send(1025), await send(3_000_000)]) {
    expect(response.status).toBe(413)
    expect((await response.json()).errors[0].message).toBe('The limit "body" of 1024 bytes was exceeded.')
  }
})

test('the headers limit is above what Node allows by default, and is answered with a problem', async () => {
  const { url } = await limitedTo({})

  expect((await sendRaw(url, 'GET /graphql?query={a}', { 'x-large': 'a'.repeat(63 * 1024) })).status).toBe(200)
  const { status, body } = await sendRaw(url, 'GET /graphql?query={a}', { 'x-large': 'a'.repeat(65 * 1024) })
  expect([status, JSON.parse(body)]).toEqual([
    431,
    expect.objectContaining({ code: 'LIMIT_EXCEEDED', detail: 'The limit "headers" of 65536 bytes was exceeded.' }),
  ])
})

test('what is not HTTP gets a 400', async () => {
  const { url } = await limitedTo({})
  const { socket, closed } = await openSocket(url)

  socket.write('HELLO\r\n\r\n')
  expect(await closed).toMatch(/^HTTP\/1.1 400 .*\r\ndate: [^\r]* GMT\r\n.*"code":"BAD_USER_INPUT"/s)
})

test.each([
  ['before it has sent anything', '', { readTimeout: '200ms' }, '1h', 'readTimeout'],
  ['in its headers', HEAD, { readTimeout: '200ms' }, '1h', 'readTimeout'],
  ['in its body', `${HEAD}content-length: 99\r\n\r\n{`, { readTimeout: '200ms' }, '1h', 'readTimeout'],
  ['past the deadline', `${HEAD}content-length: 99\r\n\r\n{`, { readTimeout: '1h' }, '200ms', 'deadline'],
])('a client that stalls %s gets a 408', async (_name, sent, limits, deadline, cause) => {
  const { url } = await limitedTo(limits, 1, { deadline })
  const { socket, closed } = await openSocket(url)

  socket.write(sent)
  expect(await closed).toMatch(new RegExp(`^HTTP/1.1 408 .*${cause}.*LIMIT_EXCEEDED`, 's'))
})

test('an idle connection is closed after keepAlive', async () => {
  const { url } = await limitedTo({ keepAlive: '100ms' })
  const { socket, closed } = await openSocket(url)

  socket.write('GET /healthz HTTP/1.1\r\nhost: weft\r\n\r\n')
  expect(await closed).toMatch(/^HTTP\/1.1 200 .*keep-alive/s)
})

test('a client that stops reading its reply is dropped after streamIdle', async () => {
  const size = 24_000_000
  const { url, logs } = await limitedTo({ streamIdle: '100ms', keepAlive: '1h' }, 'a'.repeat(size))
  const { socket, closed } = await openSocket(url)

  socket.pause().write('GET /graphql?query={a} HTTP/1.1\r\nhost: weft\r\n\r\n')
  await vi.waitUntil(() => logs.some(({ msg }) => msg === 'request'), 20_000)
  await after(600)()
  socket.resume()
  expect((await closed).length).toBeLessThan(size)
})

test('a stream that goes idle is ended after streamIdle', async () => {
  const filter = `async function* stalling() { yield 'first'; await new Promise(() => {}) }
    export default () => () => ({ status: 200, headers: {}, body: stalling() })`
  const config = { limits: { streamIdle: '100ms' }, pipeline: [{ module: { path: 'filter.ts' } }] }
  const { url } = await gatewayFor('', {}, { config, files: { 'filter.ts': filter } })

  expect((await sendRaw(url, 'GET /graphql')).body).toBe('5\r\nfirst\r\n')
})

test('connections past the limit are closed', async () => {
  const { url } = await limitedTo({ connections: 2 })
  const sockets = [await openSocket(url), await openSocket(url), await openSocket(url)]

  for (const { socket } of sockets) socket.write('GET /healthz HTTP/1.1\r\nhost: weft\r\n\r\n')
  expect(await sockets[2].closed).toBe('')
  await vi.waitFor(() => expect(sockets[1].received()).toContain('200 OK'))
})

test('a request has one id: in its reply, its calls and its line in the log', async () => {
  const { post, requests, logs } = await gatewayFor(schema, { '/': 1 }, { config: { pipeline: [AUTH] } })
  const send = async (id) =>
    post(
      '/graphql',
      { query: 'query Home { a }' },
      { headers: { ...(await bearer({ sub: 'u' })), 'x-request-id': id } },
    )

  const id = (await send('not "usable"')).headers.get('x-request-id')
  expect(id).toMatch(/^[\da-f-]{36}$/)
  expect(requests[0].headers['x-request-id']).toBe(id)
  expect(logs.at(-1)).toEqual({
    level: 'info',
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    msg: 'request',
    requestId: id,
    bff: 'app',
    method: 'POST',
    path: '/graphql',
    status: 200,
    ms: expect.any(Number),
    ip: '127.0.0.1',
    kind: 'user',
    sub: 'u',
    operation: 'Home',
    calls: 1,
  })
  expect((await send('mine-1')).headers.get('x-request-id')).toBe('mine-1')
})

test.each([{ access: false }, { level: 'warn' }])('with log: %j, a good request writes no line', async (log) => {
  const { query, logs } = await gatewayFor(schema, { '/': 1 }, { config: { log } })

  expect(codesOf(await query('{ a }'))).toEqual([])
  expect(logs.filter(({ msg }) => msg !== 'listening')).toEqual([])
})

test('closing lets requests finish, also a mutation whose client has left, and is not held up by idle connections', async () => {
  const { url, post, gateway, requests } = await limitedTo({}, after(300, 1))
  const idle = await openSocket(url)
  const leaver = new AbortController()

  const staying = post('/graphql', { query: '{ a }' })
  post('/graphql', { query: 'mutation { first: b second: b }' }, { signal: leaver.signal }).catch(() => {})
  await vi.waitUntil(() => requests.length === 2, { interval: 5 })
  leaver.abort()
  await gateway.close()

  const response = await staying
  expect([await response.json(), response.headers.get('connection')]).toEqual([{ data: { a: 1 } }, 'close'])
  expect(requests.map(({ wasCancelled }) => wasCancelled)).toEqual([false, false, false])
  expect(await idle.closed).toBe('')
  await expect(fetch(`${url}/readyz`)).rejects.toThrow()
})
