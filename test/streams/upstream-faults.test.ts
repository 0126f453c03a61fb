import { once } from 'node:events'
import { createServer } from 'node:net'
import { status as Status } from '@grpc/grpc-js'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { reply, startBackend } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { bareSocket, bareSse, eventually, socketClient, sseClient, storyOf } from './clients.ts'
import { gate, numbered, TICKS, TICKS_SDL, tickingGateway, UPSTREAMS, upTo } from './sources.ts'

const LONG = '9007199254740993'

async function storyAt(url, query = TICKS) {
  return told(await socketClient(url).run(query).ended)
}

function told(results) {
  expect(JSON.stringify(results)).not.toMatch(/127\.0\.0\.1|\.[jt]s:\d|ECONN/)
  return storyOf(results)
}

describe.each(UPSTREAMS)('an upstream that speaks %s', (kind) => {
  const described = kind === 'gRPC' ? {} : { sdl: 'clock.graphql' }
  const files = { 'clock.graphql': TICKS_SDL }

  test('is down, trips the breaker, and is used again once it is back', async () => {
    const clock = { retries: 0, breaker: { minCalls: 2, coolDown: '300ms' } }
    const { url, source, ticker, logs } = await tickingGateway(kind, { clock })
    await source.server.stop()

    expect([await storyAt(url), await storyAt(url)]).toEqual([['UPSTREAM_UNAVAILABLE'], ['UPSTREAM_UNAVAILABLE']])
    expect(logs.map(({ msg }) => msg)).toContain('breaker open')

    await source.server.restart()
    ticker.endless = (n) => (n < 1 ? { n } : new Error('Enough.'))
    await eventually(async () => (await storyAt(url))[0]).toBe(0)
  })

  test('accepts the connection and then says nothing', async () => {
    const connections = new Set()
    const silent = createServer((socket) => connections.add(socket.resume().on('error', () => {})))
    await once(silent.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      silent.close()
      for (const socket of connections) socket.destroy()
    })
    const address = { [kind === 'gRPC' ? 'grpc' : 'graphql']: `http://127.0.0.1:${silent.address().port}` }
    const { url } = await tickingGateway(kind, { clock: { ...address, ...described, timeout: '200ms' }, files })

    expect(await storyAt(url)).toEqual(['UPSTREAM_TIMEOUT'])
    expect(await storyAt(url)).toEqual(['UPSTREAM_TIMEOUT'])
    // The second try does not wait on the connection of the first.
    expect(connections.size).toBeGreaterThan(1)
  })

  test('fails after a burst of events, none of which is lost', async () => {
    const { url, ticker } = await tickingGateway(kind)
    const { ended } = sseClient(url).run(TICKS)

    await ticker.send(...numbered(300), Object.assign(new Error('It broke.'), { code: Status.INTERNAL }))

    expect(told(await ended)).toEqual([...upTo(300), expect.stringMatching(/UPSTREAM_(ERROR|UNAVAILABLE)$/)])
  })

  test('dies in the middle of a stream', async () => {
    const { url, ticker, source } = await tickingGateway(kind)
    const { ended, received } = socketClient(url).run(TICKS)
    await ticker.send({ n: 1 })
    await received(1)

    await source.server.stop()

    expect(told(await ended)).toEqual([1, 'UPSTREAM_UNAVAILABLE'])
  })

  test.each([2000, 200_000])('sends an event of %i bytes, over limits.reply', async (size) => {
    const { url, ticker } = await tickingGateway(kind, {
      clock: described,
      files,
      config: { limits: { reply: '1kb' } },
    })
    const { ended } = socketClient(url).run('subscription { ticks { n text } }')

    await ticker.send({ n: 1 }, { n: 2, text: 'x'.repeat(size) }, { n: 3 })

    expect(told(await ended)).toEqual([1, 'LIMIT_EXCEEDED'])
    await eventually(() => ticker.open).toBe(0)
  })
})

test.each([
  [Status.UNAUTHENTICATED, 'UNAUTHENTICATED'],
  [Status.PERMISSION_DENIED, 'FORBIDDEN'],
])('an rpc that is refused with status %i gives %s', async (code, expected) => {
  const { url, ticker } = await tickingGateway('gRPC')
  ticker.endless = () => Object.assign(new Error('No.'), { code })

  expect(await storyAt(url)).toEqual([expected])
  expect(ticker.asked).toHaveLength(1)
})

// grpc-js throws away what a paused rpc has received when that fails, and has no way to read it first.
test('an rpc that fails while it is paused ends with its error, after the events that were already taken', async () => {
  const { url, ticker, backend, source, query } = await tickingGateway('gRPC')
  const join = gate()
  backend.routes['/products'] = join.wait
  const { ended } = socketClient(url).run('subscription { ticks { product { name } } }')

  await ticker.send(...Array(360).fill({ productId: 1, text: 'x'.repeat(700) }), new Error('It broke.'))
  await eventually(() => source.server.calls[0].wasCancelled).toBe(true)
  await query('{ now { n } }')
  join.open([])

  const results = await ended
  expect(results.length).toBeGreaterThan(100)
  expect(results.at(-1).errors[0].extensions.code).toBe('UPSTREAM_ERROR')
})

/** A gateway in front of a server that the test itself plays. */
async function inFrontOf(backend, subscriptions) {
  const clock = { graphql: `${backend.url}/graphql`, sdl: 'clock.graphql', subscriptions }
  const files = { 'clock.graphql': `${TICKS_SDL} extend type Tick { any: JSON }` }
  return gatewayFor(
    'type Query { a: Int @rest(upstream: "api", path: "/a") }',
    {},
    { config: { upstreams: { clock } }, files },
  )
}

const tick = (n) => JSON.stringify({ data: { ticks: { n } } })
const EXACT_QUERY = `{"query":"subscription($from: JSON) { ticks(from: $from) { productId any } }","variables":{"from":${LONG}}}`
const EXACT_EVENT = `{"data":{"ticks":{"productId":${LONG},"any":[-${LONG}]}}}`
const EXACT_RESULT = `{"data":{"ticks":{"productId":"${LONG}","any":[-${LONG}]}}}`

describe('over graphql-ws', () => {
  /** `play` gets the socket, and a function that sends a `next`. `onInit` takes the place of the acknowledgement. */
  async function scripted(play, onInit = (socket) => socket.send('{"type":"connection_ack"}')) {
    const backend = await startBackend()
    const [received, closes] = [[], []]
    const server = new WebSocketServer({ server: backend.server }).on('connection', (socket) => {
      socket.on('close', (code) => closes.push(code))
      socket.on('message', (data) => {
        const { type, id } = JSON.parse(data)
        if (type === 'connection_init') onInit(socket)
        if (type !== 'subscribe') return
        received.push(String(data))
        play(socket, (payload) => socket.send(`{"id":"${id}","type":"next","payload":${payload}}`), id)
      })
    })
    onTestFinished(() => server.clients.forEach((socket) => void socket.terminate()))
    return { ...(await inFrontOf(backend, 'ws')), received, closes }
  }

  test.each([
    [401, 'UNAUTHENTICATED'],
    [403, 'FORBIDDEN'],
    [500, 'UPSTREAM_ERROR'],
    [200, 'UPSTREAM_BAD_RESPONSE'],
    [400, 'UPSTREAM_BAD_RESPONSE'],
  ])('a handshake that is answered with %i gives %s', async (status, code) => {
    const backend = await startBackend({ '/graphql': reply(status, 'No.') })

    expect(await storyAt((await inFrontOf(backend, 'ws')).url)).toEqual([code])
    expect(backend.calls).toEqual(['GET /graphql'])
  })

  test('a refusal of the connection parameters gives FORBIDDEN', async () => {
    const { url } = await scripted(undefined, (socket) => socket.close(4403))

    expect(await storyAt(url)).toEqual(['FORBIDDEN'])
  })

  test.each([
    ['a close with 4401', (socket) => socket.close(4401), 'UNAUTHENTICATED'],
    ['a close with 4403', (socket) => socket.close(4403), 'FORBIDDEN'],
    ['a normal close with no "complete"', (socket) => socket.close(1000), 'UPSTREAM_UNAVAILABLE'],
    ['text that is not JSON', (socket) => socket.send('<html>'), 'UPSTREAM_BAD_RESPONSE'],
    ['a message of no known type', (socket) => socket.send('{"type":"data"}'), 'UPSTREAM_BAD_RESPONSE'],
    ['a broken frame', (socket) => socket.send(Buffer.from([0xff]), { binary: false }), 'UPSTREAM_BAD_RESPONSE'],
    [
      'an "error" with a stack',
      (socket, id) => {
        const extensions = { code: 'GONE', stacktrace: ['at server.js:1'] }
        socket.send(JSON.stringify({ id, type: 'error', payload: [{ message: 'Gone.', extensions }] }))
      },
      'ticks GONE',
    ],
  ])('%s after an event ends the stream, which is not opened again', async (_what, fault, code) => {
    const { url, received, closes } = await scripted((socket, next, id) => {
      next(tick(1))
      fault(socket, id)
    })

    expect(await storyAt(url)).toEqual([1, code])
    await eventually(() => closes.length).toBe(1)
    expect(received).toHaveLength(1)
  })

  test('long integers keep their digits both ways, and a client that leaves causes a normal close', async () => {
    const { url, received, closes } = await scripted((_socket, next) => next(EXACT_EVENT))
    const { send, texts } = await bareSocket(url)

    send(`{"id":"1","type":"subscribe","payload":${EXACT_QUERY}}`)

    await eventually(() => texts).toEqual([`{"id":"1","type":"next","payload":${EXACT_RESULT}}`])
    expect(received).toEqual([expect.stringContaining(`:${LONG}}`)])
    send({ id: '1', type: 'complete' })
    await eventually(() => closes).toEqual([1000])
  })
})

describe('over SSE', () => {
  const next = (payload) => `event: next\ndata: ${payload}\n\n`
  const events = (text) => reply(200, text, { 'content-type': 'text/event-stream; charset=utf-8' })
  async function scripted(answer) {
    const backend = await startBackend({ '/graphql': answer })
    return { ...(await inFrontOf(backend, 'sse')), clock: backend }
  }

  test.each([
    ['a 401', reply(401), ['UNAUTHENTICATED']],
    ['a 403', reply(403, { errors: [{ message: 'No.' }] }), ['FORBIDDEN']],
    ['a 500', reply(500, 'at server.js:1'), ['UPSTREAM_ERROR']],
    ['a page', reply(200, '<html>', { 'content-type': 'text/html' }), ['UPSTREAM_BAD_RESPONSE']],
    ['a plain GraphQL refusal', reply(400, { errors: [{ message: 'No.', extensions: { code: 'NO' } }] }), ['ticks NO']],
    ['an event that is not JSON', events(next(tick(1)) + next('{oops') + next(tick(2))), [1, 'UPSTREAM_BAD_RESPONSE']],
    [
      'an event that is no result',
      events(`${next('7')}${next(tick(2))}event: complete\ndata:\n\n`),
      ['ticks UPSTREAM_BAD_RESPONSE', 2],
    ],
    ['an end with no "complete"', events(next(tick(1))), [1, 'UPSTREAM_UNAVAILABLE']],
    ['a "complete" with no data', events(`${next(tick(1))}event: complete\n\n`), [1]],
    [
      'a byte-order mark, comments and CRLF',
      events(`\uFEFF:\n\n${next(tick(1))}event: complete\ndata:\n\n`.replaceAll('\n', '\r\n')),
      [1],
    ],
  ])('%s is told as it is', async (_what, answer, story) => {
    const { url, clock } = await scripted(answer)

    expect(await storyAt(url)).toEqual(story)
    expect(clock.calls).toEqual(['POST /graphql'])
  })

  test('a connection that is cut behind more events than the gateway holds loses none', async () => {
    const { url } = await scripted((_request, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' })
      const padded = (n) => next(tick(n) + ' '.repeat(2000))
      response.write(upTo(400).map(padded).join(''), () => response.socket.end())
    })

    expect(await storyAt(url)).toEqual([...upTo(400), 'UPSTREAM_UNAVAILABLE'])
  })

  test('long integers keep their digits both ways', async () => {
    const { url, clock } = await scripted(events(`${next(EXACT_EVENT)}event: complete\ndata:\n\n`))

    const response = await bareSse(url, EXACT_QUERY)

    expect((await response.toArray()).join('')).toContain(`data: ${EXACT_RESULT}\n`)
    expect(clock.requests.map(({ body }) => body)).toEqual([expect.stringContaining(`:${LONG}}`)])
  })
})
