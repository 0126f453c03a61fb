import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const schema = `
  type Thing { name: String }
  type Query {
    thing: Thing @rest(upstream: "api", path: "/")
    required: Thing! @rest(upstream: "api", path: "/")
    things: [Thing!] @rest(upstream: "api", path: "/")
    exists: Boolean @rest(upstream: "api", path: "/")
    text: String @rest(upstream: "api", path: "/")
  }
  type Mutation {
    remove: Boolean @rest(upstream: "api", method: DELETE, path: "/")
    save: Thing @rest(upstream: "api", method: PUT, path: "/")
  }`

const gatewayAnswering = (answer, more = {}) =>
  gatewayFor(schema, { '/': answer }, { upstream: { retries: 0 }, ...more })
const JSON_BYTES = Buffer.from('{"name":"café"}')

test.each([{}, { 'content-type': 'application/json' }])('a 204 with the headers %j is a success', async (headers) => {
  const { query, calls } = await gatewayAnswering(reply(204, undefined, headers))

  expect(await query('{ thing { name } things { name } exists }')).toEqual({
    data: { thing: null, things: [], exists: true },
  })
  expect(await query('mutation { remove save { name } }')).toEqual({ data: { remove: true, save: null } })
  expect(calls).toEqual(['GET /', 'DELETE /', 'PUT /'])
})

test.each([
  ['gzip', gzipSync(JSON_BYTES), { 'content-encoding': 'gzip' }],
  ['br', brotliCompressSync(JSON_BYTES), { 'content-encoding': 'br' }],
  ['deflate', deflateSync(JSON_BYTES), { 'content-encoding': 'deflate' }],
  ['deflate without its wrapper', deflateRawSync(JSON_BYTES), { 'content-encoding': 'deflate' }],
  ['two encodings', brotliCompressSync(gzipSync(JSON_BYTES)), { 'content-encoding': 'GZIP, br' }],
  ['identity', JSON_BYTES, { 'content-encoding': 'identity' }],
  ['application/hal+json', JSON_BYTES, { 'content-type': 'application/hal+json' }],
  ['JSON labelled as text', JSON_BYTES, { 'content-type': 'text/plain' }],
  ['a byte-order mark', Buffer.from(`\ufeff${JSON_BYTES}`), {}],
  ['UTF-16', Buffer.from(`\ufeff${JSON_BYTES}`, 'utf16le'), {}],
  ['ISO-8859-1', Buffer.from(`${JSON_BYTES}`, 'latin1'), { 'content-type': 'application/json; charset="ISO-8859-1"' }],
])('a reply in %s is read', async (_name, body, headers) => {
  const { query } = await gatewayAnswering(reply(200, body, headers))

  expect(await query('{ thing { name } }')).toEqual({ data: { thing: { name: 'café' } } })
})

test.each([
  ['an HTML page', reply(200, '<html>Log in</html>', { 'content-type': 'text/html' })],
  ['JSON cut short', reply(200, '{"name":"ca')],
  ['an empty 200', reply(200, '')],
  ['plain text', reply(200, 'hello', { 'content-type': 'text/plain' })],
  ['a list for an object', [{ name: 'a' }]],
  ['broken gzip', reply(200, 'no gzip', { 'content-encoding': 'gzip' })],
  ['an unknown encoding', reply(200, JSON_BYTES, { 'content-encoding': 'zstd' })],
  ['an unknown charset', reply(200, JSON_BYTES, { 'content-type': 'application/json; charset=klingon' })],
  [
    'a reply that breaks off',
    (_request, response) => response.writeHead(200, { 'content-length': 99 }).write('{', () => response.destroy()),
  ],
  ['what is not HTTP', (_request, response) => response.socket.end('SSH-2.0\r\n\r\n')],
])('%s is a coded error, never empty data', async (_name, answer) => {
  const { query } = await gatewayAnswering(answer)

  const result = await query('{ thing { name } }')
  expect(result.data).toEqual({ thing: null })
  expect(codesOf(result)).toEqual(['thing UPSTREAM_BAD_RESPONSE'])
})

test.each([
  [400, { code: 'BAD_USER_INPUT', details: { why: 'private' } }],
  [401, { code: 'UNAUTHENTICATED' }],
  [403, { code: 'FORBIDDEN' }],
  [409, { code: 'CONFLICT', details: { why: 'private' } }],
  [422, { code: 'BAD_USER_INPUT', details: { why: 'private' } }],
  [429, { code: 'RATE_LIMITED', retryAfter: '7' }],
  [302, { code: 'UPSTREAM_ERROR' }],
  [500, { code: 'UPSTREAM_ERROR' }],
  [503, { code: 'UPSTREAM_ERROR' }],
])('a %i becomes %j', async (status, extensions) => {
  const { query, calls } = await gatewayAnswering(
    reply(status, { why: 'private' }, { 'retry-after': '7', location: '/else' }),
  )

  const { errors } = await query('{ thing { name } }')
  expect(errors).toEqual([
    {
      message: expect.not.stringMatching(/private|127/),
      locations: [{ line: 1, column: 3 }],
      path: ['thing'],
      extensions,
    },
  ])
  expect(calls).toEqual(['GET /'])
})

test('an empty 200 is an empty string only where it is plain text, and the field a String', async () => {
  const plain = await gatewayAnswering(reply(200, '', { 'content-type': 'text/plain; charset=utf-8' }))
  const json = await gatewayAnswering(reply(200, '', { 'content-type': 'application/json' }))

  expect(await plain.query('{ text }')).toEqual({ data: { text: '' } })
  expect(codesOf(await plain.query('{ thing { name } }'))).toEqual(['thing UPSTREAM_BAD_RESPONSE'])
  expect(codesOf(await json.query('{ text }'))).toEqual(['text UPSTREAM_BAD_RESPONSE'])
})

test('a 401 with no body is an error', async () => {
  const { query } = await gatewayAnswering(reply(401))

  expect(codesOf(await query('{ things { name } }'))).toEqual(['things UNAUTHENTICATED'])
})

test('a 404 is null on a nullable query field, and an error elsewhere', async () => {
  const { query } = await gatewayAnswering(reply(404, 'Not here', { 'content-type': 'text/html' }))

  expect(await query('{ thing { name } }')).toEqual({ data: { thing: null } })
  expect(codesOf(await query('{ required { name } }'))).toEqual(['required NOT_FOUND'])
  expect(codesOf(await query('mutation { save { name } }'))).toEqual(['save NOT_FOUND'])
})

test('a String field takes plain text as it is, and a Boolean mutation any success', async () => {
  const { query } = await gatewayAnswering(reply(200, '007', { 'content-type': 'text/plain' }))

  expect(await query('{ text }')).toEqual({ data: { text: '007' } })
  expect(await query('mutation { remove }')).toEqual({ data: { remove: true } })
})

test.each([
  ['as it is', (text) => reply(200, text)],
  ['after decompression', (text) => reply(200, gzipSync(text), { 'content-encoding': 'gzip' })],
])('the reply limit counts a body %s', async (_name, answerWith) => {
  const { query, backend } = await gatewayAnswering(answerWith(`"${'a'.repeat(1022)}"`), {
    config: { limits: { reply: '1kb' } },
  })
  expect((await query('{ text }')).data.text).toHaveLength(1022)

  backend.routes['/'] = answerWith(`"${'a'.repeat(1023)}"`)
  const { errors } = await query('{ text again: text }')
  expect(errors).toMatchObject([
    { message: 'The limit "reply" of 1024 bytes was exceeded.', extensions: { code: 'LIMIT_EXCEEDED' } },
  ])
})

test('select and result shape a reply, and share its call', async () => {
  const { query, calls } = await gatewayFor(
    `type Page { items: [Int], total: Int, status: Int }
    type Query {
      page: Page @rest(upstream: "api", path: "/", result: { items: "\${reply.body.service-a.rows}", total: "\${reply.headers.X-Total-Count}", status: "\${reply.status}" })
      first: Int @rest(upstream: "api", path: "/", select: "$.service-a.rows[0]")
      large: [Int] @rest(upstream: "api", path: "/", select: "$.service-a.rows[?@ > 1]")
      none: Int @rest(upstream: "api", path: "/", select: "$.absent")
    }`,
    { '/': reply(200, { 'service-a': { rows: [1, 2, 3] } }, { 'x-total-count': '42' }) },
  )

  expect(await query('{ page { items total status } first large none }')).toEqual({
    data: { page: { items: [1, 2, 3], total: 42, status: 200 }, first: 1, large: [2, 3], none: null },
  })
  expect(calls).toEqual(['GET /'])
})

test('the log has what the client is not shown, under its request id, and without secrets', async () => {
  process.env.WEFT_TEST_KEY = 'key-from-the-environment'
  const echo = ({ headers }) => reply(500, `boom at db-7: ${headers['x-key']} ${headers.authorization}`)
  const upstream = { retries: 0, forwardHeaders: ['authorization'], headers: { 'x-key': '${env.WEFT_TEST_KEY}' } }
  const { post, logs, backend } = await gatewayAnswering(echo, { upstream })

  const response = await post(
    '/graphql?token=in-the-query',
    { query: '{ text }' },
    { headers: { authorization: 'Bearer the-users-token' } },
  )
  expect(await response.text()).not.toMatch(/boom|127\.0/)
  expect(logs.find(({ level }) => level === 'warn')).toMatchObject({
    requestId: response.headers.get('x-request-id'),
    upstream: 'api',
    address: backend.url,
    for: 'Query.text',
    status: 500,
    cause: 'boom at db-7: [redacted] [redacted]',
  })
  expect(JSON.stringify(logs)).not.toMatch(/key-from|users-token|in-the-query/)
})

test('a backend that repeats its request gives away no key to the client, and no token to the log', async () => {
  process.env.WEFT_TEST_KEY = 'key-from-the-environment'
  const { query, logs } = await gatewayFor(
    'type Query { a(status: Int): Int @rest(upstream: "api", path: "/", query: { status: "${args.status}", t: "${headers.x-token}" }) }',
    { '/': ({ headers, query }) => reply(Number(query.get('status')), { got: [headers['x-key'], query.get('t')] }) },
    { upstream: { headers: { 'x-key': '${env.WEFT_TEST_KEY}' } } },
  )

  const { errors } = await query('{ a(status: 400) b: a(status: 500) }', {}, { 'x-token': 'the-users-token' })
  expect(errors[0].extensions.details).toEqual({ got: ['[redacted]', 'the-users-token'] })
  expect(logs.find(({ level }) => level === 'warn').cause).toBe('{"got":["[redacted]","[redacted]"]}')
})

test.each([200, 400, 500])('JSON that is nested 100,000 deep in a %i fails its own request alone', async (status) => {
  const { query, backend } = await gatewayAnswering(reply(status, `${'['.repeat(100_000)}${']'.repeat(100_000)}`))

  expect((await query('{ thing { name } }')).errors).toHaveLength(1)
  backend.routes['/'] = { name: 'a' }
  expect(await query('{ thing { name } }')).toEqual({ data: { thing: { name: 'a' } } })
})
