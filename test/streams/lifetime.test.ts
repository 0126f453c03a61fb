import { createHook } from 'node:async_hooks'
import { describe, expect, onTestFinished, test } from 'vitest'
import { writeFiles } from '../support/project.ts'
import { bareSocket, bareSse, CLIENTS, eventually, socketClient, sseClient, storyOf } from './clients.ts'
import { gate, SOURCES, TICKS, tickingGateway, UPSTREAMS, upTo } from './sources.ts'

const SAVE = 'type Mutation { save: Int @rest(upstream: "api", method: POST, path: "/save") }'

async function subscribedBothWays({ url, ticker }) {
  const streams = Object.values(CLIENTS).map((connect) => connect(url).run(TICKS))
  await eventually(() => ticker.open).toBe(2)
  await ticker.send({ n: 1 })
  for (const { received } of streams) await received(1)
  return () => Promise.all(streams.map(({ ended }) => ended.then(storyOf)))
}

describe('a reload', () => {
  test.each(SOURCES)('lets a subscription from %s go on, with its joins', async (kind) => {
    const running = await tickingGateway(kind)
    const { gateway, ticker, url, folder, config } = running
    const joined = socketClient(url).run('subscription { ticks { product { name } } }')
    await eventually(() => ticker.open).toBe(1)

    writeFiles(folder, {
      'weft.yaml': { ...config, upstreams: { ...config.upstreams, api: { ...config.upstreams.api, timeout: '3s' } } },
    })
    await gateway.reload()
    await ticker.send({ productId: 7 })
    await ticker.end()

    expect(await joined.ended).toEqual([{ data: { ticks: { product: { name: 'Product 7' } } } }])
    expect(ticker.asked).toHaveLength(1)
  })

  test.each(UPSTREAMS)('ends a subscription whose %s upstream has changed', async (kind) => {
    const running = await tickingGateway(kind)
    const { gateway, ticker, folder, config } = running
    const stories = await subscribedBothWays(running)

    config.upstreams.clock.timeout = '3s'
    writeFiles(folder, { 'weft.yaml': config })
    await gateway.reload()

    expect(await stories()).toEqual(Array(2).fill([1, 'UPSTREAM_UNAVAILABLE']))
    await eventually(() => ticker.open).toBe(0)
  })

  test('leaves a socket open, whose next operation sees the new schema', async () => {
    const { gateway, url, folder, source } = await tickingGateway('code')
    const client = socketClient(url)
    expect(storyOf(await client.run('{ hi }').ended)).toEqual(['GRAPHQL_VALIDATION_FAILED'])

    writeFiles(folder, { 'schema.graphql': source.schema.replace('hello:', 'hi:') })
    await gateway.reload()

    expect([await client.run('{ hi }').ended, client.closes]).toEqual([[{ data: { hi: 'Hello' } }], []])
  })
})

describe('closing the gateway', () => {
  test.each(SOURCES)('ends streams from %s, and sockets with code 1001', async (kind) => {
    const running = await tickingGateway(kind)
    const idle = await bareSocket(running.url)
    const stories = await subscribedBothWays(running)

    await running.gateway.close()

    expect(await stories()).toMatchObject([
      [1, { code: 1001 }],
      [1, 'UPSTREAM_UNAVAILABLE'],
    ])
    expect(await idle.closed).toBe(1001)
    await eventually(() => running.ticker.open).toBe(0)
  })

  test('sends a mutation’s result before its socket closes, and starts nothing new', async () => {
    const saving = gate()
    const { gateway, url, backend, calls } = await tickingGateway('code', { schema: SAVE })
    backend.routes['/save'] = saving.wait
    const [busy, idle] = [await bareSocket(url), await bareSocket(url)]
    busy.subscribe('1', 'mutation { save }')
    await eventually(() => calls).toEqual(['POST /save'])

    const closing = gateway.close()
    await idle.closed
    busy.subscribe('2', 'mutation { save }')
    busy.send({ type: 'ping' })
    await eventually(busy.messages).toEqual([{ type: 'pong' }])
    saving.open(7)
    await closing

    expect(await busy.closed).toBe(1001)
    expect(busy.messages().slice(1)).toEqual([
      { id: '1', type: 'next', payload: { data: { save: 7 } } },
      { id: '1', type: 'complete' },
    ])
    expect(calls).toEqual(['POST /save'])
  })

  test('lets deferred parts finish', async () => {
    const slow = gate()
    const { gateway, url, backend } = await tickingGateway('code')
    backend.routes['/hello'] = slow.wait
    const idle = await bareSocket(url)
    const streams = [socketClient, sseClient].map((connect) => connect(url).run('{ ... @defer { hello } }'))
    for (const { received } of streams) await received(1)

    const closing = gateway.close()
    await idle.closed
    slow.open('Late')
    await closing

    for (const { ended } of streams) {
      expect((await ended).at(-1)).toEqual({ incremental: [{ data: { hello: 'Late' }, path: [] }], hasNext: false })
    }
  })
})

/** Counts the timers and connections that are made from now on, and are still there. */
function watchResources() {
  const alive = new Map()
  const hook = createHook({
    init(id, type, _trigger, resource) {
      const isLasting = type === 'Timeout' ? resource._idleTimeout > 100 : type === 'TCPWRAP' || type === 'HTTP2STREAM'
      if (isLasting) alive.set(id, type)
    },
    destroy: (id) => void alive.delete(id),
  })
  hook.enable()
  onTestFinished(() => void hook.disable())
  return () => [...alive.values()]
}

test.each(SOURCES)('many short subscriptions from %s leave no timer, listener or connection', async (kind) => {
  const { url, ticker } = await tickingGateway(kind)
  const warnings = []
  const warn = (warning) => warnings.push(warning)
  process.on('warning', warn)
  onTestFinished(() => void process.off('warning', warn))
  const lasting = socketClient(url)
  const remaining = watchResources()

  for (const round of upTo(18)) {
    const [{ socket, subscribe }, response] = [await bareSocket(url), await bareSse(url, { query: TICKS })]
    subscribe('1', TICKS)
    const { leave } = lasting.run(TICKS)
    await eventually(() => ticker.asked.length).toBe(3 * (round + 1))
    if (round % 2 === 0) await ticker.end()
    leave()
    socket.close()
    response.destroy()
    await eventually(() => ticker.open).toBe(0)
  }

  // The lasting socket stays, as do an rpc's channel and the test runner's timers. A leak would add one each round.
  await eventually(() => remaining().length).toBeLessThan(18)
  expect(warnings).toEqual([])
})
