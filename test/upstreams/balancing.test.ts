import { describe, expect, test, vi } from 'vitest'
import { parseTemplate } from '../../src/core/template/template.ts'
import { Host } from '../../src/upstreams/hosts/host.ts'
import { strategyOf } from '../../src/upstreams/hosts/strategies.ts'
import { ADMIN, startShop } from '../admin/support.ts'
import { gate } from '../streams/sources.ts'
import { startBackend } from '../support/backend.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'
import { gatewayOver, inARow, PROTOCOLS, problemsOfUpstream, STREAMS, startHosts, tally, urlsOf } from './hosts.ts'

const weighted = (hosts, ...weights) => hosts.map(({ url }, at) => ({ url, weight: weights[at] }))

describe.each(PROTOCOLS)('%s', (protocol) => {
  test('calls follow the weights exactly, and a weight of 0 gets none', async () => {
    const hosts = await startHosts(protocol, ['a', 'b', 'c'])
    const { who } = await gatewayOver(protocol, weighted(hosts, 3, 1, 0))

    expect((await inARow(8, () => who())).join('')).toBe('aabaaaba')
  })

  test('leastRequests keeps calls away from a host that is busy', async () => {
    const [slow, quick] = await startHosts(protocol, ['slow', 'quick'])
    const { who } = await gatewayOver(protocol, urlsOf([slow, quick]), { balance: 'leastRequests' })
    const { wait, open } = gate()
    slow.before = wait

    const held = who()
    await vi.waitUntil(() => slow.calls.length === 1)
    expect(tally(await inARow(6, () => who()))).toEqual({ quick: 6 })
    open()
    expect(await held).toBe('slow')
    expect(tally(await inARow(6, () => who()))).toEqual({ slow: 3, quick: 3 })
  })
})

test.each(STREAMS)('subscriptions over %s take turns, and pass a host that is away', async (_name, protocol, keys) => {
  const [a, b] = await startHosts(protocol, ['a', 'b'])
  const { watch } = await gatewayOver(protocol, urlsOf([a, b]), { ...keys, retries: 0 })

  expect(await inARow(4, watch)).toEqual(['a', 'b', 'a', 'b'])
  await a.stop()
  await vi.waitUntil(async () => (await inARow(2, watch)).join('') === 'bb')
  expect(await inARow(3, watch)).toEqual(['b', 'b', 'b'])
})

test('each host is called under its own path', async () => {
  const [a, b] = await startHosts('rest', ['a', 'b'])
  const rest = await gatewayOver('rest', [`${a.url}/v1`, `${b.url}/v2/`])
  const subgraphs = await startHosts('graphql', ['c', 'd'])
  const graphql = await gatewayOver('graphql', urlsOf(subgraphs))

  await inARow(2, () => rest.who())
  await inARow(2, () => rest.get('/api/x'))
  await inARow(2, () => graphql.who())
  expect([a, b, ...subgraphs].map(({ calls }) => calls.map(({ line }) => line))).toEqual([
    ['GET /v1/who', 'GET /v1/api/x'],
    ['GET /v2/who', 'GET /v2/api/x'],
    ['POST /c/graphql'],
    ['POST /d/graphql'],
  ])
})

test('leastRequests counts a proxied stream for as long as it is open', async () => {
  const streaming = await startBackend({ '*': (_request, response) => void response.writeHead(200).write('more') })
  const [other] = await startHosts('rest', ['other'])
  const { get } = await gatewayOver('rest', urlsOf([streaming, other]), { balance: 'leastRequests' })

  const open = await get('/api/stream')
  await inARow(4, async () => (await get('/api/x')).text())
  expect([streaming.calls.length, other.calls.length]).toEqual([1, 4])
  await open.body.cancel()
  await vi.waitUntil(() => streaming.requests[0].wasCancelled)
  await inARow(2, async () => (await get('/api/x')).body.cancel())
  expect(streaming.calls).toHaveLength(2)
})

test('a canary is sticky by user, in the graph and through a proxy, and callers with no name take turns', async () => {
  const hosts = await startHosts('rest', ['stable', 'canary'])
  const keys = { balance: { hash: '${auth.sub}' } }
  const { who, get } = await gatewayOver('rest', weighted(hosts, 3, 1), keys, { config: { pipeline: [OPTIONAL_AUTH] } })
  const users = await inARow(60, (n) => bearer({ sub: `user-${n}` }))

  const first = await Promise.all(users.map(who))
  const proxied = await Promise.all(users.map(async (headers) => (await get('/api/x', { headers })).json()))
  expect(proxied.map(({ name }) => name)).toEqual(first)
  expect(new Set(first)).toEqual(new Set(['stable', 'canary']))
  expect(tally(await inARow(8, () => who()))).toEqual({ stable: 6, canary: 2 })
})

describe('over many users', () => {
  const hostAt = (name, weight, address?) => new Host({ url: `http://${name}`, weight }, address, undefined)
  function placesAmong(hosts) {
    const choose = strategyOf({ hash: parseTemplate('${auth.sub}') })
    return Array.from({ length: 20_000 }, (_, sub) => choose(hosts, { identity: { claims: { sub } } }).label)
  }
  const movesOf = (before, after) => new Set(before.flatMap((was, n) => (was === after[n] ? [] : [[was, after[n]]])))

  test('a canary of weight 5 has 5% of them, and keeps them all as it grows', () => {
    const small = placesAmong([hostAt('stable', 95), hostAt('canary', 5)])
    const grown = placesAmong([hostAt('canary', 20), hostAt('stable', 80)])

    expect(tally(small)['http://canary'] / 20_000).toBeCloseTo(0.05, 2)
    expect(tally(grown)['http://canary'] / 20_000).toBeCloseTo(0.2, 1)
    expect(new Set([...movesOf(small, grown)].map(String))).toEqual(new Set(['http://stable,http://canary']))
  })

  test('hosts of one weight have even shares, and one that leaves moves only its own', () => {
    const hosts = ['a', 'b', 'c', 'd', 'e'].map((name) => hostAt(name, 1))
    const before = placesAmong(hosts)

    for (const count of Object.values(tally(before))) expect(Math.abs(count - 4000)).toBeLessThan(200)
    expect(new Set([...movesOf(before, placesAmong(hosts.slice(1)))].map(([was]) => was))).toEqual(
      new Set(['http://a']),
    )
  })

  test('more addresses for one URL move nobody to another URL', () => {
    const withAddresses = (count) => [
      ...Array.from({ length: count }, (_, n) => hostAt('stable', 95, `127.0.0.${n + 1}`)),
      hostAt('canary', 5),
    ]
    const [few, many] = [2, 6].map((count) => placesAmong(withAddresses(count)))

    expect(many.map((label) => label === 'http://canary')).toEqual(few.map((label) => label === 'http://canary'))
    expect(new Set(many).size).toBe(7)
  })

  test.each([1, 2, 8, 100])(
    'leastRequests gives a canary its weight, or a little less, with %i calls at once',
    (atOnce) => {
      const hosts = [hostAt('stable', 95), hostAt('canary', 5)]
      const choose = strategyOf('leastRequests')
      const chosen = []
      for (let n = 0; n < 10_000; n++) {
        chosen[n - atOnce]?.release()
        chosen.push(choose(hosts))
        chosen[n].hold()
      }
      const calls = tally(chosen.map(({ label }) => label))['http://canary']
      expect(calls).toBeGreaterThan(350)
      expect(calls).toBeLessThanOrEqual(505)
    },
  )
})

test('every host of a published service must be allowed', async () => {
  const [outside] = await startHosts('graphql', ['outside'])
  const { admin } = await startShop({ config: { admin: { ...ADMIN, allowHosts: ['localhost'] } } })
  const allowed = `http://localhost:${outside.port}`

  for (const protocol of PROTOCOLS) {
    const hosts = [allowed, { url: new URL(outside.url).origin, weight: 0 }]
    const refusal = await admin.refusalOf({ name: 'reviews', upstreams: { reviews: { [protocol]: hosts } } })
    expect(refusal).toMatch(new RegExp(`^\\S*${protocol}.1\\b.*the host "127.0.0.1" is not among`))
  }
})

const [A, B] = ['http://127.0.0.1:1', 'http://127.0.0.1:2']

test.each([
  [{ rest: [] }, '"rest" needs a URL'],
  [{ rest: [A, 'b:80'] }, '"rest" must be a URL that starts with'],
  [{ rest: [A, { weight: 1 }] }, '"url" is required'],
  [{ rest: [A, `${A}/`] }, 'this URL is already in the list'],
  [{ rest: [{ url: A, weight: 0 }] }, '"rest" needs a host whose weight is above 0'],
  [{ rest: [{ url: A, weight: '5%' }] }, '"weight" must be a whole number from 0 to 65535'],
  [{ rest: [{ url: A, wieght: 5 }] }, 'did you mean "weight"?'],
  [{ grpc: [A, `${B}/path`], proto: 'a.proto' }, '"grpc" must be a host and port'],
  [{ rest: A, balance: 'leastRequest' }, 'did you mean "leastRequests"?'],
  [{ rest: A, balance: { hash: 'auth.sub' } }, '"hash" must look something up'],
  [{ rest: A, balance: { hash: '${args.id}' } }, '${args.id} cannot be used here'],
  [{ rest: A, balance: { hash: '${request.ip}', by: 1 } }, 'unknown key "by"'],
  [{ rest: A, health: {} }, '"health" needs a "path"'],
  [{ rest: A, health: { path: 'healthz' } }, '"path" must be a path that starts with "/"'],
  [{ grpc: A, proto: 'a.proto', health: { path: '/' } }, '"path" is not for a "grpc" upstream'],
  [{ rest: A, dns: { refresh: 30 } }, '"refresh" must be a duration'],
])('%j is refused', async (upstream, message) => {
  const files = { 'a.proto': 'syntax = "proto3"; service S { rpc R(M) returns (M); } message M {}' }

  expect(await problemsOfUpstream(upstream, files)).toEqual([expect.stringContaining(message)])
})

test('two hosts from variables that are not set are two warnings, and no mistake', async () => {
  const problems = await problemsOfUpstream({
    rest: ['${env.NO_A}', { url: '${env.NO_B}' }],
    tls: { ca: '${env.NO_CA}' },
  })

  expect(problems).toEqual(['A', 'B', 'CA'].map((name) => `warning: the environment variable NO_${name} is not set`))
})
