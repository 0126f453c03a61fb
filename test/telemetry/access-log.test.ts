import { stripVTControlCharacters } from 'node:util'
import { createClient } from 'graphql-ws'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { forTerminal } from '../../src/telemetry/terminal.ts'
import { after, hang, reply } from '../support/backend.ts'
import { start, WEFT } from '../support/command.ts'
import { gatewayFor } from '../support/gateway.ts'
import { findProgram } from '../support/programs.js'
import { writeProject } from '../support/project.ts'
import { openSocket, sendRaw } from '../support/sockets.ts'
import { AUTH, bearer } from '../support/tokens.ts'
import { HOME, samplesAt, watched } from './support.ts'

const linesOf = (logs) => logs.filter(({ msg }) => msg === 'request')

test('a line has the caller, the operation, and the calls that failed and why', async () => {
  const { query, logs, tipsBackend } = await watched({ pipeline: [AUTH], routes: { '/orders': reply(503) } })
  await tipsBackend.stop()
  await query(HOME, {}, { ...(await bearer({ sub: 'ann' })), 'x-request-id': 'mine' })

  expect(linesOf(logs)).toMatchObject([
    {
      requestId: 'mine',
      status: 200,
      kind: 'user',
      sub: 'ann',
      operation: 'Home',
      calls: 3,
      errors: ['UPSTREAM_ERROR'],
      degraded: { fallback: 1 },
      failedCalls: [
        { upstream: 'api', for: 'Query.orders', outcome: 'error', why: 'status 503', attempts: 3 },
        {
          upstream: 'tips',
          for: 'Query.tip',
          outcome: 'unreachable',
          why: 'cannot be reached (ECONNREFUSED)',
          attempts: 1,
        },
      ],
    },
  ])
})

test('there is one line also when the client hangs up or the backend crashes, before or during the reply', async () => {
  const streams = []
  const begin = (_, response) => streams.push(response.writeHead(200)) && response.write('part')
  const { get, logs, calls } = await watched({
    routes: { '/api/hang': hang, '/api/crash': (_, response) => response.destroy(), '/api/stream': begin },
  })
  const leaving = new AbortController()
  get('/api/hang', { signal: leaving.signal }).catch(() => {})
  await expect.poll(() => calls).toHaveLength(1)
  leaving.abort()
  await expect.poll(() => linesOf(logs)).toHaveLength(1)
  await get('/api/crash')

  const ends = [(response) => response.body.cancel(), () => streams.at(-1).destroy(), () => streams.at(-1).end()]
  for (const [at, end] of ends.entries()) {
    await end(await get('/api/stream'))
    await expect.poll(() => linesOf(logs)).toHaveLength(3 + at)
  }
  expect(linesOf(logs).map(({ status, cutOff, failedCalls }) => [status, cutOff ?? failedCalls?.[0].outcome])).toEqual([
    [499, undefined],
    [503, 'unreachable'],
    [200, 'client left'],
    [200, 'broke off'],
    [200, undefined],
  ])
})

test('what is refused before it runs has one line too, with the reason and the id of its reply', async () => {
  const { url, urls, get, query, logs } = await watched()
  const { body } = await sendRaw(url, 'NOT VALID /')
  await sendRaw(url, 'GET /', { large: 'a'.repeat(70_000) })
  await sendRaw(url, 'GET /graphql?token=private', { connection: 'upgrade', upgrade: 'websocket' })
  await get(`/${'a'.repeat(9000)}`)
  await query('{ nope }')
  await query('query ($on: Boolean!) { tip @include(if: $on) }')
  const { socket } = await openSocket(url)
  socket.end(
    'POST /graphql HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ntransfer-encoding: chunked\r\n\r\nxyz\r\n',
  )

  await expect
    .poll(() => linesOf(logs))
    .toMatchObject([
      { status: 400, errors: ['BAD_USER_INPUT'], requestId: JSON.parse(body).requestId, ip: '127.0.0.1' },
      { status: 431, errors: ['LIMIT_EXCEEDED'] },
      { status: 400, method: 'GET', path: '/graphql' },
      { status: 404, errors: ['NOT_FOUND'], path: `/${'a'.repeat(499)}` },
      { errors: ['GRAPHQL_VALIDATION_FAILED'] },
      { errors: ['BAD_USER_INPUT'] },
      { status: 499, method: 'POST' },
    ])
  expect(await samplesAt(urls.admin)).toMatchObject({ 'weft_requests_total{bff="app",route="other",status="400"}': 2 })
})

test('the line and the metrics of a deferred result have what went wrong in its later parts', async () => {
  const { post, logs, urls } = await watched({
    routes: { '/orders': after(50, reply(500)), '/tip': after(50, reply(500)) },
  })
  const deferred = { query: '{ __typename ... @defer { tip orders { __typename } } }' }
  await (await post('/graphql', deferred, { headers: { accept: 'multipart/mixed' } })).text()

  await expect.poll(() => linesOf(logs)).toMatchObject([{ errors: ['UPSTREAM_ERROR'], degraded: { fallback: 1 } }])
  const samples = await samplesAt(urls.admin)
  expect(samples['weft_operations_total{bff="app",operation="other",result="failed"}']).toBe(1)
  expect(samples['weft_gateway_duration_seconds_sum{bff="app"}']).toBeGreaterThan(0)
})

test('a subscription over a WebSocket has its line when it ends, which says how', async () => {
  const resolvers = `export default { Subscription: { tick: { async *subscribe(_, { then }) {
    yield { tick: 1 }
    if (then === 'fail') throw new Error('broken')
    if (then === 'wait') await new Promise(() => {})
  } } } }`
  const schema =
    'type Query { a: Int @rest(upstream: "api", path: "/a") } type Subscription { tick(then: String): Int }'
  const { url, logs } = await gatewayFor(schema, { '/a': 1 }, { resolvers })
  const client = createClient({ url: `${url.replace('http', 'ws')}/graphql`, webSocketImpl: WebSocket, lazy: false })
  onTestFinished(() => client.dispose())
  const subscribe = (then) => client.iterate({ query: `subscription ${then} { tick(then: "${then}") }` })

  const waiting = subscribe('wait')
  await waiting.next()
  for (const results of [
    () => subscribe('end'),
    () => subscribe('fail'),
    () => client.iterate({ query: 'query a { a }' }),
  ])
    for await (const _ of results());
  await waiting.return()

  await expect
    .poll(() => linesOf(logs).map(({ operation, errors, cutOff }) => [operation, errors ?? cutOff]))
    .toEqual([
      ['end', undefined],
      ['fail', ['INTERNAL']],
      ['a', undefined],
      ['wait', 'client left'],
    ])
})

test("on a terminal, a client's text cannot move the cursor", () => {
  const line = {
    level: 'info',
    time: new Date().toISOString(),
    msg: 'request',
    bff: 'web',
    method: 'GET',
    path: '/a\u009b2J',
    status: 502,
    ms: 3,
    sub: 'a\u001b[0m\nb\u202e',
  }
  expect(forTerminal(JSON.stringify(line), false).slice(9)).toBe(
    'info  502 web GET /a\\u009b2J 3 ms sub="a\\u001b[0m\\nb\\u202e"\n',
  )
})

test.skipIf(!findProgram('bsdutils') || process.platform !== 'linux')(
  'weft serve writes readable, coloured lines to a terminal',
  async () => {
    const cwd = writeProject({ 'weft.yaml': { upstreams: {}, bffs: { web: { port: 0 } } } })
    const env = { TERM: 'xterm', CI: undefined, NO_COLOR: undefined, FORCE_COLOR: undefined }
    const { printed, output, child, exited } = start(
      findProgram('bsdutils'),
      ['-qec', `exec '${process.execPath}' '${WEFT}' serve`, '/dev/null'],
      { cwd, env },
    )
    await fetch(`${(await printed(/http:[\d/.:]+/))[0]}/lost`)
    await printed(/\/lost.*\r\n/)
    child.stdin.write('\u0003')
    await exited

    expect(output.stdout).toContain('\u001b[33m404')
    expect(stripVTControlCharacters(output.stdout)).toMatch(
      /^\d\d:\d\d:\d\d info {2}404 web GET \/lost [\d.]+ ms requestId=/m,
    )
  },
)
