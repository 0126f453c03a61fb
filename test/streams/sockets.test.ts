import { once } from 'node:events'
import { describe, expect, test } from 'vitest'
import { hang } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { openSocket, sendRaw } from '../support/sockets.ts'
import { bareSocket, CLIENTS, eventually, socketClient, storyOf } from './clients.ts'
import { gate, TICKS, tickingGateway } from './sources.ts'

const SCHEMA = `
  type Query {
    hello: String @rest(upstream: "api", path: "/hello")
    slow: String @rest(upstream: "api", path: "/slow")
  }
  type Mutation { save(value: JSON): JSON @rest(upstream: "api", method: POST, path: "/save", body: "\${args.value}") }`

const HELLO = { data: { hello: 'Hello' } }
const LONG = '9007199254740993'
const start = (more?, routes?) => gatewayFor(SCHEMA, { '/hello': 'Hello', '/slow': hang, ...routes }, more)
const limited = (limits, routes?) => start({ config: { limits } }, routes)

describe('an operation on a socket', () => {
  test('may be a query or a mutation, whose long integers keep their digits', async () => {
    const echo = ({ body }, response) => void response.writeHead(200, { 'content-type': 'application/json' }).end(body)
    const { url, calls, requests } = await start({}, { '/save': echo })
    const { send, texts } = await bareSocket(url)

    expect(await socketClient(url).run('{ hello }').ended).toEqual([HELLO])
    const query = 'mutation($v: JSON) { save(value: $v) }'
    send(`{"id":"1","type":"subscribe","payload":{"query":"${query}","variables":{"v":{"id":${LONG}}}}}`)

    await eventually(() => texts).toEqual([
      `{"id":"1","type":"next","payload":{"data":{"save":{"id":${LONG}}}}}`,
      '{"id":"1","type":"complete"}',
    ])
    expect(calls).toEqual(['GET /hello', 'POST /save'])
    expect(requests[1].body).toBe(`{"id":${LONG}}`)
  })

  test.each([
    ['{ hello', 'GRAPHQL_PARSE_FAILED'],
    ['{ helo }', 'GRAPHQL_VALIDATION_FAILED'],
    ['{ a: hello b: hello }', 'LIMIT_EXCEEDED'],
    ['mutation($v: JSON!) { save(value: $v) }', 'BAD_USER_INPUT'],
  ])('%s is refused with an "error" message, and the socket goes on', async (query, code) => {
    const { url, calls } = await limited({ aliases: 1 })
    const { subscribe, messages } = await bareSocket(url)

    subscribe('1', query)
    await eventually(messages).toMatchObject([{ id: '1', type: 'error', payload: [{ extensions: { code } }] }])
    subscribe('1', '{ hello }')

    await eventually(() => messages().slice(1)).toMatchObject([{ payload: HELLO }, { type: 'complete' }])
    expect(calls).toEqual(['GET /hello'])
  })

  test('has a deadline of its own', async () => {
    const { url } = await start({ bff: { deadline: '300ms' } })

    const [result] = await socketClient(url).run('{ hello slow }').ended

    expect([result.data, codesOf(result)]).toEqual([{ hello: 'Hello', slow: null }, ['slow UPSTREAM_TIMEOUT']])
  })

  test('has its reads cancelled when the client completes it', async () => {
    const { url, requests } = await start({ upstream: { timeout: '1m' }, bff: { deadline: '1m' } })
    const { leave } = socketClient(url).run('{ slow }')
    await eventually(() => requests.length).toBe(1)

    leave()

    await eventually(() => requests[0].wasCancelled).toBe(true)
  })

  test('runs on if it is a mutation, and counts against the limit until it has ended', async () => {
    const saving = gate()
    const { url, requests } = await limited({ socketOperations: 1 }, { '/save': saving.wait })
    const client = socketClient(url)
    const { leave } = client.run('mutation { save(value: 1) }')
    await eventually(() => requests.length).toBe(1)

    leave()

    expect(storyOf(await client.run('{ hello }').ended)).toEqual(['LIMIT_EXCEEDED'])
    saving.open(1)
    await eventually(() => client.run('{ hello }').ended).toEqual([HELLO])
    expect(requests[0].wasCancelled).toBe(false)
  })

  test('may take the id of one that the client has just completed', async () => {
    const { url, ticker } = await tickingGateway('code')
    const { send, subscribe, messages } = await bareSocket(url)
    subscribe('1', TICKS)
    await eventually(() => ticker.open).toBe(1)

    for (const _ of [1, 2]) {
      send({ id: '1', type: 'complete' })
      subscribe('1', TICKS)
    }
    await eventually(() => [ticker.asked.length, ticker.open]).toEqual([3, 1])
    await ticker.send({ n: 1 })

    await eventually(messages).toEqual([{ id: '1', type: 'next', payload: { data: { ticks: { n: 1 } } } }])
    send({ id: '1', type: 'complete' })
    await eventually(() => ticker.open).toBe(0)
  })
})

describe('limits', () => {
  test('socketOperations refuses one too many, and frees the place of one that ends', async () => {
    const { url, ticker } = await tickingGateway('code', { config: { limits: { socketOperations: 2 } } })
    const client = socketClient(url)
    const [first] = [client.run(TICKS), client.run(TICKS)]

    expect(storyOf(await client.run(TICKS).ended)).toEqual(['LIMIT_EXCEEDED'])
    first.leave()

    expect(await client.run('{ hello }').ended).toEqual([HELLO])
    expect(ticker.asked).toHaveLength(2)
  })

  test('body closes a socket whose message is larger', async () => {
    const { url, calls } = await limited({ body: '1kb' })
    const { subscribe, closed } = await bareSocket(url)

    subscribe('1', `{ hello ${' '.repeat(1024)}}`)

    expect([await closed, calls]).toEqual([1009, []])
  })

  test('nesting allows as much as in a POST, and nothing runs after the message that has more', async () => {
    const { url, calls } = await limited({ nesting: 4 }, { '/save': 1 })
    const { send, subscribe, closed, texts } = await bareSocket(url)
    const save = (v) =>
      send({
        id: '1',
        type: 'subscribe',
        payload: { query: 'mutation($v: JSON) { save(value: $v) }', variables: { v } },
      })

    save([[1]])
    await eventually(() => texts.length).toBe(2)
    save([[[1]]])
    subscribe('2', 'mutation { save(value: 2) }')

    expect([await closed, calls]).toEqual([4400, ['POST /save']])
  })

  test.each(Object.keys(CLIENTS))('streamIdle ends a stream over %s that has no events, but no other', async (name) => {
    const { url, ticker } = await tickingGateway('code', { config: { limits: { streamIdle: '500ms' } } })
    const { ended } = CLIENTS[name](url).run(TICKS)

    for (const n of [1, 2, 3, 4, 5, 6, 7]) {
      await ticker.send({ n })
      await new Promise((resolve) => setTimeout(resolve, 100))
    }

    expect(storyOf(await ended)).toEqual([1, 2, 3, 4, 5, 6, 7, 'LIMIT_EXCEEDED'])
    expect(ticker.open).toBe(0)
  })

  test('streamIdle closes a socket that has no operation, whatever pings it sends', async () => {
    const { url } = await limited({ streamIdle: '200ms' })
    const { subscribe, send, closed } = await bareSocket(url)
    subscribe('1', '{ hello }')
    const pinging = setInterval(() => send({ type: 'ping' }), 20)

    expect(await closed.finally(() => clearInterval(pinging))).toBe(1000)
  })
})

describe('the protocol', () => {
  const subscribing = (id, query = '"{ slow }"') => `{"id":${id},"type":"subscribe","payload":{"query":${query}}}`
  const longId = JSON.stringify('é'.repeat(200))

  test('is kept to when a client breaks it, and the gateway goes on', async () => {
    const { url, query, requests, logs } = await start()
    const cases = [
      [['not JSON'], 4400],
      [['null'], 4400],
      [['{"type":"start"}'], 4400],
      [['{"type":"connection_ack"}'], 4400],
      [['{"id":"1","type":"next","payload":{}}'], 4400],
      [['{"id":"1","type":"error","payload":[1]}'], 4400],
      [[subscribing('"1"', LONG)], 4400],
      [[subscribing(LONG)], 4400],
      [[`{"type":"ping","payload":{${LONG}:1}}`], 4400],
      [['{"type":"connection_init"}'], 4429],
      [[subscribing(longId), subscribing(longId)], 4409],
      [[Buffer.from([0xff])], 1007],
    ]

    for (const [messages, code] of cases) {
      const { socket, closed, texts } = await bareSocket(url)
      for (const message of messages) socket.send(message, { binary: false })
      expect([messages, await closed, texts]).toEqual([messages, code, []])
    }

    await eventually(() => requests.every(({ wasCancelled }) => wasCancelled)).toBe(true)
    expect(await query('{ hello }')).toEqual(HELLO)
    expect(logs.filter(({ msg }) => msg === 'internal error')).toEqual([])
  })

  test('needs its own subprotocol, and a greeting before any operation', async () => {
    const { url, calls } = await start()
    const early = await bareSocket(url, { greets: false })
    early.subscribe('1', '{ hello }')
    const nameless = await bareSocket(url, { greets: false, protocol: [] })

    expect([await early.closed, await nameless.closed, calls]).toEqual([4401, 4406, []])
  })

  test('answers a ping, and takes any text as an id', async () => {
    const { send, subscribe, messages } = await bareSocket((await start()).url)

    send({ type: 'ping' })
    send({ id: 'unknown', type: 'complete' })
    subscribe('__proto__', '{ hello }')

    await eventually(messages).toEqual([
      { type: 'pong' },
      { id: '__proto__', type: 'next', payload: HELLO },
      { id: '__proto__', type: 'complete' },
    ])
  })
})

describe('an offer to upgrade', () => {
  const upgrade = { connection: 'Upgrade', upgrade: 'websocket', 'sec-websocket-version': 13 }

  test('to h2c is served as an ordinary request, on a connection that stays usable', async () => {
    const { url } = await start()
    const { socket, received } = await openSocket(url)
    const body = '{"query":"{ hello }"}'
    const head = `host: weft\r\nconnection: Upgrade, HTTP2-Settings\r\nupgrade: h2c\r\nhttp2-settings: AAMAAABk\r\n`
    const answers = () => received().split(JSON.stringify(HELLO)).length - 1

    socket.write(
      `POST /graphql HTTP/1.1\r\n${head}content-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n`,
    )
    socket.write(body)
    await eventually(answers).toBe(1)
    socket.write(`GET /graphql?query={hello} HTTP/1.1\r\n${head}\r\n`)

    await eventually(answers).toBe(2)
  })

  test('on another path is served as an ordinary request', async () => {
    const routes = [{ path: '/hello', operation: 'hello.graphql' }]
    const { url } = await start({ bff: { routes }, files: { 'hello.graphql': '{ hello }' } })

    expect(await sendRaw(url, 'GET /hello', { ...upgrade, connection: 'Upgrade, close' })).toEqual({
      status: 200,
      body: '{"hello":"Hello"}',
    })
  })

  test('that lacks its key gets a problem', async () => {
    const { status, body } = await sendRaw((await start()).url, 'GET /graphql', upgrade)

    expect([status, JSON.parse(body)]).toMatchObject([400, { code: 'BAD_USER_INPUT', detail: /Sec-WebSocket-Key/ }])
  })

  test('may be followed by a reset at once', async () => {
    const { url, query } = await start()
    const { socket } = await openSocket(url)

    socket.write('GET /graphql HTTP/1.1\r\nhost: weft\r\nconnection: Upgrade\r\nupgrade: websocket\r\n\r\n')
    await once(socket.resetAndDestroy(), 'close')

    expect(await query('{ hello }')).toEqual(HELLO)
  })
})
