import { once } from 'node:events'
import { createServer } from 'node:net'
import { status as Status } from '@grpc/grpc-js'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { RetryBudget } from '../../src/upstreams/layers/retry-budget.ts'
import { open } from '../proxy/support.ts'
import { gate } from '../streams/sources.ts'
import { hang, startBackend } from '../support/backend.ts'
import { hasOpenssl, makeCertificates } from '../support/certificates.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { gatewayOver, inARow, PROTOCOLS, spawnHost, startHost, startHosts, tally, urlsOf } from './hosts.ts'

const failing = (failure) => () => Promise.reject(failure)
const AWAY = { status: 503, code: Status.UNAVAILABLE }

/** Twenty clients read without a pause, and `kill` is called after the first 200 of their 600 reads. */
async function readsAround(kill, read) {
  const names = []
  async function client() {
    for (let n = 0; n < 30; n++) if (names.push(await read()) === 200) kill()
  }
  await Promise.all(Array.from({ length: 20 }, client))
  return names
}

describe.each(PROTOCOLS)('%s', (protocol) => {
  test('with one of two hosts killed under load, no read fails', async () => {
    const [doomed, other] = [await spawnHost(protocol, 'doomed', { delay: 5 }), await startHost(protocol, 'other')]
    const { who, status } = await gatewayOver(protocol, urlsOf([doomed, other]))

    const names = await readsAround(doomed.kill, who)
    expect(Object.keys(tally(names)).sort()).toEqual(['doomed', 'other'])
    expect(await status()).toMatchObject({
      breaker: 'closed',
      hosts: [
        { url: new URL(doomed.url).origin, health: 'down', out: 'ejected' },
        { url: new URL(other.url).origin, health: 'up' },
      ],
    })
  })

  test('a write that was refused a connection goes to another host, once', async () => {
    const [away, other] = await startHosts(protocol, ['away', 'other'])
    await away.stop()
    const { write } = await gatewayOver(protocol, urlsOf([away, other]), { retries: 0 })

    expect(await inARow(4, write)).toEqual(Array(4).fill('other'))
    expect(other.calls).toHaveLength(4)
    await other.stop()
    expect(await write()).toBe('UPSTREAM_UNAVAILABLE')
  })

  test.each([
    ['a read is tried on the other', 'who', 'other', 1],
    ['a write is not sent again', 'write', 'UPSTREAM_UNAVAILABLE', 0],
  ])('when a host stops in the middle of a call, %s', async (_name, kind, answer, times) => {
    const [dying, other] = await startHosts(protocol, ['dying', 'other'])
    const gateway = await gatewayOver(protocol, urlsOf([dying, other]))
    dying.before = hang

    const call = gateway[kind]()
    await vi.waitUntil(() => dying.calls.length === 1)
    await dying.stop()
    expect(await call).toBe(answer)
    expect(other.calls).toHaveLength(times)
  })
})

test('with one of two hosts killed under load, no proxied read fails', async () => {
  const [doomed, other] = [await spawnHost('rest', 'doomed', { delay: 5 }), await startHost('rest', 'other')]
  const { get } = await gatewayOver('rest', urlsOf([doomed, other]))

  const names = await readsAround(doomed.kill, async () => (await (await get('/api/x')).json()).name)
  expect(Object.keys(tally(names)).sort()).toEqual(['doomed', 'other'])
})

test('an upload that was refused a connection arrives whole at another host', async () => {
  const [away, other] = await startHosts('rest', ['away', 'other'])
  await away.stop()
  const { url } = await gatewayOver('rest', urlsOf([away, other]))
  const { outgoing, response } = open(url, '/api/upload', { method: 'POST' })

  outgoing.write('first ')
  await once(other.server, 'request')
  outgoing.end('second')
  expect((await response).resume().statusCode).toBe(200)
  expect(other.calls.map(({ body }) => body)).toEqual(['first second'])
})

test('a gRPC write is not sent again when the server says that its own backend refused a connection', async () => {
  const [relay, other] = await startHosts('grpc', ['relay', 'other'])
  const { write } = await gatewayOver('grpc', urlsOf([relay, other]))
  relay.before = failing({ ...AWAY, details: 'No connection established. Last error: connect ECONNREFUSED' })

  expect(await write()).toBe('UPSTREAM_UNAVAILABLE')
  expect([relay.calls.length, other.calls.length]).toEqual([1, 0])
})

test.skipIf(!hasOpenssl)('a write moves on from a host that never finishes the handshake', async () => {
  const { ca, server } = makeCertificates()
  const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1')
  await once(silent, 'listening')
  onTestFinished(() => silent.close())
  const other = await startHost('rest', 'other', { tls: server })
  const urls = [`https://127.0.0.1:${silent.address().port}`, other.url]
  const { write } = await gatewayOver('rest', urls, { tls: { ca }, timeout: '6s' })

  expect(await write()).toBe('other')
})

test.each(['rest', 'grpc'])(
  'a %s read is tried again on another host, even where a hash chose the first',
  async (protocol) => {
    const hosts = await startHosts(protocol, ['a', 'b'])
    const { who } = await gatewayOver(protocol, urlsOf(hosts), { balance: { hash: '${request.ip}' } })
    const usual = await who()
    const [mine, other] = usual === 'a' ? hosts : hosts.reverse()

    mine.before = failing(AWAY)
    expect(await who()).toBe(other.name)
    mine.before = () => {}
    expect(await who()).toBe(usual)
    expect([mine.calls.length, other.calls.length]).toEqual([3, 1])
  },
)

describe('passive ejection', () => {
  /** Moves the clock that ejections are timed by. */
  function clock() {
    const now = performance.now.bind(performance)
    let ahead = 0
    const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + ahead)
    onTestFinished(() => spy.mockRestore())
    return (ms) => {
      ahead += ms
    }
  }

  test('five failures in a row eject a host and leave the breaker closed, and one call then tries it', async () => {
    const [bad, good] = await startHosts('rest', ['bad', 'good'])
    const { who, status, logs } = await gatewayOver('rest', urlsOf([bad, good]))
    const skip = clock()
    bad.before = failing({ status: 500 })

    expect(tally(await inARow(20, () => who()))).toEqual({ UPSTREAM_ERROR: 5, good: 15 })
    expect(await status()).toMatchObject({ breaker: 'closed', hosts: [{ out: 'ejected' }, { health: 'up' }] })
    skip(10_000)
    expect(tally(await inARow(10, () => who()))).toEqual({ UPSTREAM_ERROR: 1, good: 9 })
    bad.before = () => {}
    skip(10_000)
    expect(tally(await inARow(10, () => who()))).toEqual({ bad: 5, good: 5 })
    const said = logs.filter(({ address }) => address === bad.url).map(({ msg }) => msg)
    expect(tally(said)).toEqual({ 'upstream call failed': 6, 'host ejected': 1, 'host is back': 1 })
  })

  test('a 4xx ejects nobody', async () => {
    const [picky, other] = await startHosts('rest', ['picky', 'other'])
    const { who } = await gatewayOver('rest', urlsOf([picky, other]))
    picky.before = failing({ status: 403 })

    expect(tally(await inARow(16, () => who()))).toEqual({ FORBIDDEN: 8, other: 8 })
  })

  test('the last host is never ejected, and its failures open the breaker', async () => {
    const hosts = await startHosts('rest', ['a', 'b'])
    const { who, status } = await gatewayOver('rest', urlsOf(hosts))
    for (const host of hosts) host.before = failing({ status: 500 })

    await inARow(14, () => who())
    const { breaker, hosts: shown } = await status()
    expect([breaker, shown.map(({ out }) => out)]).toEqual(['open', ['ejected', undefined]])
  })

  test('hosts that restart one after the other lose no call, though the first is still ejected', async () => {
    const [a, b] = await startHosts('rest', ['a', 'b'])
    const { who, status } = await gatewayOver('rest', urlsOf([a, b]))

    await a.stop()
    expect(tally(await inARow(12, () => who()))).toEqual({ b: 12 })
    expect((await status()).hosts[0].out).toBe('ejected')
    await a.restart()
    await b.stop()
    expect(tally(await inARow(12, () => who()))).toEqual({ a: 12 })
  })
})

describe('the retry budget', () => {
  test('a backend that fails every one of 200 calls a second gets at most 1.3 times that many, in any second', () => {
    const budget = new RetryBudget()
    const perSecond = Array(60).fill(0)
    for (let now = 0; now < 60_000; now += 5) {
      budget.deposit()
      let sent = 1
      while (sent <= 2 && budget.withdraw(now)) sent++
      perSecond[Math.floor(now / 1000)] += sent
    }
    expect(Math.max(...perSecond)).toBeLessThanOrEqual(260)
    expect(Math.min(...perSecond)).toBeGreaterThan(240)
  })

  test('is one for all hosts', async () => {
    const hosts = await startHosts('rest', ['a', 'b', 'c'])
    const { query } = await gatewayOver('rest', urlsOf(hosts), { breaker: false })
    for (const host of hosts) host.before = failing(AWAY)
    const startedAt = performance.now()

    await query(`{ ${Array.from({ length: 200 }, (_, n) => `a${n}: who(n: ${n}) { name }`).join(' ')} }`)
    const sent = hosts.flatMap(({ calls }) => calls).length
    expect(sent).toBeGreaterThan(200)
    expect(sent).toBeLessThanOrEqual(250 + (performance.now() - startedAt) / 100)
  })
})

test('one slow upstream cannot starve the others', async () => {
  const { wait, open } = gate()
  const slow = await startBackend({ '*': () => wait().then(() => 1) })
  const schema =
    'type Query { slow: Int @rest(upstream: "slow", path: "/"), quick: Int @rest(upstream: "api", path: "/") }'
  const limited = { concurrency: { max: 10, queue: 10 } }
  const more = { upstream: limited, config: { upstreams: { slow: { rest: slow.url, ...limited } } } }
  const { query } = await gatewayFor(schema, { '*': 2 }, more)

  const outcomes = []
  const flood = Array.from({ length: 100 }, async () => outcomes.push(codesOf(await query('{ slow }'))[0] ?? 'ok'))
  await vi.waitUntil(() => outcomes.length === 80 && slow.calls.length >= 10, 10_000)
  expect(await inARow(30, async () => (await query('{ quick }')).data.quick)).toEqual(Array(30).fill(2))
  expect(slow.calls).toHaveLength(10)
  open()
  await Promise.all(flood)
  expect(tally(outcomes)).toEqual({ 'slow OVERLOADED': 80, ok: 20 })
})

test('an OpenAPI document on a host that is away comes from another', async () => {
  const [away, other] = await startHosts('rest', ['away', 'other'])
  await away.stop()
  const { query } = await gatewayOver('rest', urlsOf([away, other]), {
    openapi: `${away.url}/openapi.json`,
    expose: '*',
  })

  expect(await query('{ imported { name } }')).toEqual({ data: { imported: { name: 'other' } } })
})

test('the SDL is asked of the heaviest host, and of the next if that one is silent', async () => {
  const canary = await startHost('graphql', 'canary')
  const stable = await startBackend({ '*': { data: { _sdl: 'type Query { stable: Int }' } } })
  const urls = [canary.url, { url: stable.url, weight: 9 }]
  const fieldsOf = async ({ query }) =>
    (await query('{ __type(name: "Query") { fields { name } } }')).data.__type.fields

  expect(await fieldsOf(await gatewayOver('graphql', urls))).toEqual([{ name: 'stable' }])
  stable.routes['*'] = hang
  expect(await fieldsOf(await gatewayOver('graphql', urls, { timeout: '2s' }))).toEqual([{ name: 'who' }])
})
