import { once } from 'node:events'
import { get as httpGet } from 'node:http'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { status } from '@grpc/grpc-js'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../streams/clients.ts'
import { END, Ticker, upTo } from '../streams/sources.ts'
import { writeFiles } from '../support/project.ts'
import { AUTH, bearer, inSeconds } from '../support/tokens.ts'
import { transcoding } from './transcode-support.ts'

const STREAM = '(Part) returns (stream Part)'
const RULES = {
  Watch: [STREAM, 'get: "/watch" response_body: "count" additional_bindings { post: "/watch" body: "*" }'],
}

const failure = (code) => Object.assign(new Error('said by the backend'), { code })

async function watching(more = {}) {
  const ticker = new Ticker()
  async function Watch(request, call) {
    const events = ticker.stream(request)[Symbol.asyncIterator]()
    call.on('cancelled', () => events.return())
    for await (const event of { [Symbol.asyncIterator]: () => events }) {
      if (!call.write(event)) await once(call, 'drain')
    }
  }
  const gateway = await transcoding(RULES, { handlers: { Watch }, ...more })

  /** Gives the response once it has its headers. Nothing is read before `read` is called. */
  async function watch(headers = {}) {
    const request = httpGet(`${gateway.url}/watch`, { headers, agent: false }).on('error', () => {})
    onTestFinished(() => request.destroy())
    const [response] = await once(request, 'response')
    function read() {
      const lines = []
      const reader = createInterface({ input: response }).on('line', (line) => lines.push(JSON.parse(line)))
      reader.on('error', () => {})
      return { lines, ended: new Promise((resolve) => reader.on('close', () => resolve(lines))) }
    }
    return { response, read, leave: () => request.destroy() }
  }

  /** A stream whose first message has arrived. */
  async function started(headers?) {
    const [{ read, leave }] = await Promise.all([watch(headers), ticker.send({ count: 1 })])
    const { lines, ended } = read()
    await eventually(() => lines).toEqual([{ result: 1 }])
    return { lines, ended, leave }
  }
  return { ...gateway, ticker, watch, started }
}

const endedWith = (error) => [{ result: 1 }, { error: expect.objectContaining(error) }]

test('each message is a line, and an empty stream has none', async () => {
  const { post, ticker, calls } = await watching()

  const [response] = await Promise.all([
    post('/watch', { name: 'a' }),
    ticker.send({ name: 'x\ny' }, { count: 2 }, END),
  ])
  const lines = (await response.text()).split('\n')
  const [empty] = await Promise.all([post('/watch', {}), ticker.end()])

  expect([response.status, response.headers.get('content-type')]).toEqual([200, 'application/x-ndjson'])
  expect(lines.pop()).toBe('')
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([{ result: { name: 'x\ny' } }, { result: { count: 2 } }])
  expect([empty.status, await empty.text()]).toEqual([200, ''])
  expect(calls).toEqual([
    ['Watch', { name: 'a' }],
    ['Watch', {}],
  ])
})

test('a quiet stream gets its headers, and outlives the deadline and the timeout', async () => {
  const { watch, ticker } = await watching({ bff: { deadline: '600ms' }, rpc: { timeout: '500ms' } })

  const { response, read } = await watch()
  await sleep(700)
  await ticker.send({ count: 1 }, END)

  expect([response.statusCode, await read().ended]).toEqual([200, [{ result: 1 }]])
})

test('a refusal before the first message has its own status', async () => {
  const { get, ticker } = await watching()

  const [response] = await Promise.all([get('/watch'), ticker.send(failure(status.NOT_FOUND))])

  expect(response.status).toBe(404)
  expect(await response.json()).toMatchObject({ code: 'NOT_FOUND', details: { message: 'said by the backend' } })
})

test('a later failure is the last line, with no text of a 5xx', async () => {
  const { started, ticker } = await watching()
  async function linesAfter(code) {
    const { ended } = await started()
    await ticker.send(failure(code))
    return ended
  }

  const details = expect.objectContaining({ status: 'PERMISSION_DENIED', message: 'said by the backend' })
  expect(await linesAfter(status.PERMISSION_DENIED)).toEqual(endedWith({ status: 403, code: 'FORBIDDEN', details }))
  const broken = await linesAfter(status.INTERNAL)
  expect(broken).toEqual(endedWith({ status: 500, code: 'UPSTREAM_ERROR' }))
  expect(JSON.stringify(broken)).not.toContain('said by')
})

test('a client that leaves, or only asks for the headers, ends the rpc', async () => {
  const { started, get, ticker } = await watching()

  const { leave } = await started()
  leave()
  await eventually(() => ticker.open).toBe(0)

  const [response] = await Promise.all([get('/watch', { method: 'HEAD' }), ticker.send({ count: 1 })])
  expect(response.status).toBe(200)
  await eventually(() => ticker.open).toBe(0)
})

test('a client that stops reading holds the backend back, and misses nothing when it reads on', async () => {
  const { url, ticker } = await watching()
  const name = 'x'.repeat(128 * 1024)
  // 64 MB: the kernel's buffers of two connections hold a fraction of that.
  const most = 512
  ticker.endless = (count) => (count < most ? { count, name } : END)

  const response = await fetch(`${url}/watch`, { method: 'POST' })
  for (let before = -1; ticker.taken !== before; await sleep(200)) before = ticker.taken
  expect(ticker.taken).toBeLessThan(most)

  const last = ticker.taken + 10
  ticker.endless = (count) => (count < last ? { count } : END)
  const lines = (await response.text()).trim().split('\n')
  expect(lines.map((line) => JSON.parse(line).result.count)).toEqual(upTo(last))
})

test('a stream ends with its token', async () => {
  const { started, ticker } = await watching({ config: { pipeline: [AUTH] } })

  const { ended } = await started(await bearer({ exp: inSeconds(2) }))

  expect(await ended).toEqual(endedWith({ code: 'UNAUTHENTICATED' }))
  await eventually(() => ticker.open).toBe(0)
})

test('a stream ends when it has been idle too long', async () => {
  const { started } = await watching({ config: { limits: { streamIdle: '200ms' } } })

  expect(await (await started()).ended).toEqual(endedWith({ code: 'LIMIT_EXCEEDED' }))
})

test('a stream goes on through a reload, unless that changes its upstream', async () => {
  const { started, ticker, gateway, folder, config } = await watching()
  const { lines, ended } = await started()

  await gateway.reload()
  await ticker.send({ count: 2 })
  await eventually(() => lines.at(-1)).toEqual({ result: 2 })
  config.upstreams.rpc.retries = 0
  writeFiles(folder, { 'weft.yaml': config })
  await gateway.reload()

  expect((await ended).slice(2)).toMatchObject([{ error: { code: 'UPSTREAM_UNAVAILABLE' } }])
  await eventually(() => ticker.open).toBe(0)
})

test('a stream is ended at shutdown', async () => {
  const { started, gateway } = await watching()
  const { ended } = await started()

  await gateway.close()

  expect(await ended).toEqual(endedWith({ code: 'UPSTREAM_UNAVAILABLE' }))
})
