import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { eventually, socketClient } from '../streams/clients.ts'
import { hang, inTurn, reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { seeded } from '../support/seeded.ts'
import { bearer, inSeconds, OPTIONAL_AUTH, SECRET } from '../support/tokens.ts'

const SCHEMA = `
  type Query { orders: JSON @rest(upstream: "api", path: "/orders") }
  type Mutation {
    order(item: String!, more: JSON): JSON
      @rest(upstream: "api", method: POST, path: "/orders", body: { item: "\${args.item}" })
  }`
const ORDER = 'mutation Order($item: String!, $more: JSON) { order(item: $item, more: $more) }'
const KEY = '8e03978e-40d5-43e8-bc93-6894a57f9324'
const WAYS = {
  'a mutation': ['/graphql', (item) => ({ query: ORDER, variables: { item } })],
  'an operation route': ['/order', (item) => ({ item })],
  'a proxied write': ['/orders', (item) => ({ item })],
}

async function shop({ pipeline = [OPTIONAL_AUTH], bff, ...more } = {}) {
  const routes = [
    { path: '/order', operation: 'order.graphql' },
    { path: '/orders', proxy: { upstream: 'api' } },
  ]
  let placed = 0
  const gateway = await gatewayFor(
    SCHEMA,
    { '/orders': () => ({ id: ++placed }) },
    { config: { pipeline }, bff: { routes, ...bff }, files: { 'order.graphql': ORDER }, ...more },
  )
  async function send(path, body, { key = KEY, headers, ...init } = {}) {
    const response = await gateway.post(path, body, { headers: { 'idempotency-key': key, ...headers }, ...init })
    const [text, isReplay] = [await response.text(), response.headers.get('idempotent-replayed') === 'true']
    return { status: response.status, text, isReplay, headers: response.headers }
  }
  return { ...gateway, send, answerWith: (answer) => Object.assign(gateway.backend.routes, { '/orders': answer }) }
}

test.each(Object.entries(WAYS))(
  '%s runs once: 409 meanwhile, then its reply, and 422 for another',
  async (_, [path, bodyOf]) => {
    const { send, calls, answerWith } = await shop()
    let finish
    answerWith(() => new Promise((resolve) => (finish = resolve)))
    const sending = send(path, bodyOf('lamp'))
    await eventually(() => calls).toHaveLength(1)

    const meanwhile = await send(path, bodyOf('lamp'))
    expect([meanwhile.status, meanwhile.headers.get('retry-after')]).toEqual([409, '1'])
    finish({ id: 7 })
    const first = await sending
    expect(first).toMatchObject({ status: 200, isReplay: false, text: expect.stringContaining('{"id":7}') })
    const again = await send(path, bodyOf('lamp'))
    expect(again).toMatchObject({ status: 200, isReplay: true, text: first.text })
    expect(again.headers.get('content-type')).toBe(first.headers.get('content-type'))
    expect(again.headers.get('x-request-id')).not.toBe(first.headers.get('x-request-id'))
    expect(await send(path, bodyOf('desk'))).toMatchObject({
      status: 422,
      text: expect.stringContaining('BAD_USER_INPUT'),
    })
    expect(calls).toEqual(['POST /orders'])
  },
)

test.each(Object.entries(WAYS))(
  '%s whose client hangs up is finished, and its reply is kept',
  async (_, [path, bodyOf]) => {
    const { send, calls, answerWith, logs } = await shop()
    const leaving = new AbortController()
    answerWith(async (_request, response) => {
      leaving.abort()
      await sleep(40)
      response.writeHead(201, { 'content-type': 'application/json' }).write('{"id":')
      await sleep(40)
      response.end('7}')
    })
    await expect(send(path, bodyOf('lamp'), { signal: leaving.signal })).rejects.toThrow('aborted')
    await eventually(() => logs.map(({ status }) => status)).toContain(499)

    expect(await send(path, bodyOf('lamp'))).toMatchObject({
      isReplay: true,
      text: expect.stringContaining('{"id":7}'),
    })
    expect(calls).toHaveLength(1)
  },
)

test.each(Object.entries(WAYS))(
  '%s that was never sent can be tried again, and one that may have been cannot',
  async (_, [path, bodyOf]) => {
    const { send, calls, backend, answerWith } = await shop({ bff: { deadline: '700ms' } })
    await backend.stop()
    expect((await send(path, bodyOf('lamp'))).text).toContain('UPSTREAM_UNAVAILABLE')
    await backend.restart()
    answerWith(inTurn(reply(401), hang))
    expect((await send(path, bodyOf('lamp'))).isReplay).toBe(false)
    expect(await send(path, bodyOf('lamp'))).toMatchObject({
      isReplay: false,
      text: expect.stringContaining('UPSTREAM_TIMEOUT'),
    })

    await eventually(() => send(path, bodyOf('lamp'))).toMatchObject({
      isReplay: true,
      text: expect.stringContaining('UPSTREAM_TIMEOUT'),
    })
    expect(calls).toHaveLength(2)
  },
)

test('a transcoded write runs once', async () => {
  const proto = `syntax = "proto3"; import "google/api/annotations.proto";
    service Orders { rpc Place(Order) returns (Order) { option (google.api.http) = { post: "/v1/orders" body: "*" }; } }
    message Order { string item = 1; }`
  const grpc = await startGrpcBackend(proto, { Place: (order) => order })
  const { post } = await gatewayFor(
    SCHEMA,
    {},
    { config: { upstreams: { grpc: grpc.upstream }, routes: [{ transcode: { upstream: 'grpc' } }] } },
  )
  const send = () => post('/v1/orders', { item: 'lamp' }, { headers: { 'idempotency-key': KEY } })

  expect(await (await send()).json()).toEqual({ item: 'lamp' })
  const again = await send()
  expect([again.headers.get('idempotent-replayed'), await again.json()]).toEqual(['true', { item: 'lamp' }])
  expect(grpc.calls).toHaveLength(1)
})

test('of twenty tries at once, one runs', async () => {
  const { send, calls } = await shop()
  const tries = await Promise.all(Array.from({ length: 20 }, () => send('/order', { item: 'lamp' })))
  expect(tries.filter(({ status, isReplay }) => status !== 409 && !isReplay)).toHaveLength(1)
  expect(calls).toHaveLength(1)
})

test('a validation error and an open breaker leave the key free, and a 500 or a broken connection does not', async () => {
  const { send, calls, answerWith } = await shop({ upstream: { breaker: { minCalls: 2, coolDown: '1h' } } })
  answerWith(inTurn(reply(500), (_request, response) => response.destroy()))
  for (const [key, status] of [
    [randomUUID(), 502],
    [randomUUID(), 503],
  ]) {
    expect(await send('/order', { item: 'lamp' }, { key })).toMatchObject({ status, isReplay: false })
    expect(await send('/order', { item: 'lamp' }, { key })).toMatchObject({ status, isReplay: true })
  }
  expect((await send('/order', {})).status).toBe(400)
  expect((await send('/graphql', { query: 'mutation { nothing }' })).text).toContain('GRAPHQL_VALIDATION_FAILED')
  for (const item of ['lamp', 'lamp', 'desk']) {
    expect(await send('/order', { item })).toMatchObject({
      isReplay: false,
      text: expect.stringContaining('is being left alone'),
    })
  }
  expect(calls).toHaveLength(2)
})

test("a resolver's own code counts as a write", async () => {
  const resolvers = 'let count = 0; export default { Mutation: { count: () => ++count } }'
  const { query } = await gatewayFor(`${SCHEMA} extend type Mutation { count: Int }`, {}, { resolvers })
  const count = async (key) => (await query('mutation { count }', {}, { 'idempotency-key': key })).data.count
  expect([await count(KEY), await count(KEY), await count(randomUUID())]).toEqual([1, 1, 2])
})

test("a key is its caller's, across tokens, and a replay passes auth again", async () => {
  const { send, calls } = await shop()
  const as = async (claims, key = '1') => send('/order', { item: 'lamp' }, { key, headers: await bearer(claims) })

  expect(await as({ sub: 'ann', exp: inSeconds(-600) })).toMatchObject({ status: 401 })
  expect(await as({ sub: 'ann', jti: 'a' })).toMatchObject({ isReplay: false, text: '{"order":{"id":1}}' })
  expect(await as({ sub: 'ann', jti: 'b', exp: inSeconds(9000) })).toMatchObject({ isReplay: true })
  expect(await as({ sub: 'ann', exp: inSeconds(-600) })).toMatchObject({ status: 401, isReplay: false })
  expect(await as({ sub: 'bob' })).toMatchObject({ isReplay: false, text: '{"order":{"id":2}}' })
  // Nothing names this caller.
  expect(await as({ jti: 'a' })).toMatchObject({ status: 400 })
  expect(await as({ jti: 'a' }, KEY)).toMatchObject({ isReplay: false })
  expect(await as({ jti: 'b', exp: inSeconds(9000) }, KEY)).toMatchObject({ isReplay: true })
  expect(calls).toHaveLength(3)
})

test('a token in the query may be refreshed too', async () => {
  const { send } = await shop({ pipeline: [{ auth: { jwt: { secret: SECRET, query: 'token' } } }] })
  const withToken = async (jti) =>
    send(`/orders?token=${(await bearer({ sub: 'ann', jti })).authorization.slice(7)}`, {})
  expect([await withToken('a'), await withToken('b')]).toMatchObject([
    { status: 200, isReplay: false },
    { isReplay: true },
  ])
})

test('behind externalAuth, a key that others could guess is refused', async () => {
  const { send, backend } = await shop({
    pipeline: [OPTIONAL_AUTH, { externalAuth: { upstream: 'api', path: '/may' } }],
  })
  backend.routes['/may'] = {}
  const headers = await bearer({ sub: 'one account for many' })
  const sendWith = async (key) => (await send('/orders', {}, { key, headers })).status
  expect([await sendWith('1'), await sendWith(KEY)]).toEqual([400, 200])
})

test('filters see a replay as they saw the first reply, and what they add to a request does not count', async () => {
  const pipeline = [
    {
      transformRequest: {
        remove: { headers: ['idempotency-key'] },
        add: { body: { trace: '${request.id}' }, query: { at: '${request.id}' } },
      },
    },
    { transformResponse: { rename: { json: { '$.id': 'orderId' } } } },
  ]
  const { send, requests } = await shop({ pipeline })
  expect(await send('/orders', { item: 'lamp' })).toMatchObject({ text: '{"orderId":1}' })
  expect(await send('/orders', { item: 'lamp' })).toMatchObject({ text: '{"orderId":1}', isReplay: true })
  expect(await send('/orders', { item: 'desk' })).toMatchObject({ status: 422 })
  expect(requests).toMatchObject([{ body: expect.stringContaining('trace') }])
})

test('a body that a filter replaces unread is still compared', async () => {
  const { send, requests } = await shop({ pipeline: [{ transformRequest: { body: { fixed: true } } }] })
  const statuses = []
  for (const item of ['lamp', 'lamp', 'desk']) statuses.push((await send('/orders', { item })).status)
  expect(statuses).toEqual([200, 200, 422])
  expect(requests).toMatchObject([{ body: '{"fixed":true}' }])
})

test.each(Object.entries(WAYS))(
  'the cookies of %s are replayed, and its rate limit is not',
  async (_, [path, bodyOf]) => {
    const pipeline = [{ rateLimit: { limit: 2, per: '1h', by: 'ip' } }]
    const { send, answerWith } = await shop({ pipeline, upstream: { returnHeaders: ['set-cookie', 'location'] } })
    answerWith(reply(201, { id: 1 }, { 'set-cookie': ['a=1', 'b=2'], location: '/orders/1' }))
    await send(path, bodyOf('lamp'))

    const { headers } = await send(path, bodyOf('lamp'))
    expect(headers.getSetCookie()).toEqual(['a=1', 'b=2'])
    expect([headers.get('location'), headers.get('ratelimit-remaining')]).toEqual(['/orders/1', '0'])
    expect(await send(path, bodyOf('lamp'))).toMatchObject({ status: 429, isReplay: false })
  },
)

test('a request that is built anew is the same request', async () => {
  const { send, get, calls } = await shop()
  await send('/graphql', { query: ORDER, variables: { item: 'lamp', more: { a: 1, b: 2 } } })
  const rebuilt = { variables: { more: { b: 2, a: 1 }, item: 'lamp' }, query: ` ${ORDER}`, extensions: { try: 2 } }
  expect((await send('/graphql', rebuilt)).isReplay).toBe(true)
  const withId = (id) => send('/orders', `{"id":${id}}`, { key: `${KEY} id` })
  expect([await withId('9007199254740993'), await withId('9007199254740992')]).toMatchObject([
    { status: 200 },
    { status: 422 },
  ])

  async function upload(text) {
    const body = new FormData()
    body.set('photo', new Blob([text]), 'photo.jpg')
    const { status, headers } = await get('/orders', {
      method: 'PUT',
      body,
      headers: { 'idempotency-key': `${KEY} form` },
    })
    return [status, headers.get('idempotent-replayed')]
  }
  expect([await upload('one'), await upload('one'), await upload('two')]).toEqual([
    [200, null],
    [200, 'true'],
    [422, null],
  ])
  expect(calls).toHaveLength(3)
})

test('a key is the same bare and quoted, and a wrong one is refused', async () => {
  const { send, calls } = await shop()
  for (const key of ['', 'fifteen-letters', `"${KEY}`, `"${KEY}", "${KEY}"`, 'k'.repeat(256), `${KEY}é`]) {
    expect(await send('/order', { item: 'lamp' }, { key })).toMatchObject({
      status: 400,
      text: expect.stringContaining('Idempotency-Key'),
    })
  }
  expect(calls).toEqual([])

  const sameBothWays = fc.asyncProperty(fc.string(), async (middle) => {
    const key = `${randomUUID()}${middle}\\"`
    await send('/order', { item: 'lamp' }, { key })
    expect((await send('/order', { item: 'lamp' }, { key: JSON.stringify(key) })).isReplay).toBe(true)
  })
  await fc.assert(sameBothWays, seeded(10))
})

test('reads, WebSockets and web BFFs ignore the header, and a key ends with its ttl', async () => {
  const { send, get, url, calls } = await shop({ bff: { idempotency: { ttl: '300ms' } } })
  const headers = { 'idempotency-key': KEY }
  await send('/order', { item: 'lamp' })
  expect(await send('/graphql', { query: '{ orders }' })).toMatchObject({ text: '{"data":{"orders":{"id":2}}}' })
  expect(await (await get('/orders', { headers })).json()).toEqual({ id: 3 })
  const overSocket = await socketClient(url, { headers }).run('mutation { order(item: "desk") }').ended
  expect(overSocket.flatMap(codesOf)).toEqual([])
  await eventually(() => send('/order', { item: 'lamp' })).toMatchObject({ status: 200, isReplay: false })
  expect(calls).toHaveLength(5)

  const web = await shop({ bff: { profile: 'web' } })
  expect([await web.send('/orders', {}), await web.send('/orders', {})]).toMatchObject([
    { text: '{"id":1}' },
    { text: '{"id":2}' },
  ])
})

test('a mutation whose reply is an event stream is replayed', async () => {
  const { send, calls } = await shop()
  const ask = () =>
    send('/graphql', { query: ORDER, variables: { item: 'lamp' } }, { headers: { accept: 'text/event-stream' } })
  const first = await ask()
  expect(first.text).toContain('data: {"data":{"order":{"id":1}}}')
  expect(await ask()).toMatchObject({ isReplay: true, text: first.text })
  expect(calls).toHaveLength(1)
})

test('a reply that is large, slow or live reaches its client, and its write is still not run again', async () => {
  const { send, calls, answerWith } = await shop({ bff: { deadline: '1s', limits: { body: '1kb' } } })
  const inParts = (type, first, pause) => async (_request, response) => {
    response.writeHead(200, { 'content-type': type }).write(first)
    await sleep(pause)
    response.end('end')
  }
  for (const [type, first, pause] of [
    ['text/plain', 'x'.repeat(2 ** 21), 0],
    ['text/plain', 'slow', 1100],
    ['text/event-stream', 'live', 20],
  ]) {
    const key = randomUUID()
    answerWith(inParts(type, first, pause))
    expect((await send('/orders', {}, { key })).text === `${first}end`).toBe(true)
    const again = await send('/orders', {}, { key })
    expect(JSON.parse(again.text)).toMatchObject({ status: 409, details: { idempotency: 'done' } })
  }
  expect((await send('/orders', 'x'.repeat(2000))).status).toBe(413)
  expect(calls).toHaveLength(3)
})
