import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { expect, onTestFinished, test, vi } from 'vitest'
import { problemsOfFilter, proxyFor, TO_API } from '../proxy/support.ts'
import { inTurn, reply } from '../support/backend.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const FRESH = { 'cache-control': 'max-age=60' }

/** Each of its replies has the next number as its body. */
function counting(headers, status = 200) {
  let count = 0
  return () => reply(status, String(++count), headers)
}

/** `get` gives a reply's body and its cache status. */
async function caching(answer, cache = {}, { pipeline = [], ...more } = {}) {
  const gateway = await proxyFor({ '*': answer }, [{ cache }, ...pipeline], { upstream: { retries: 0 }, ...more })
  async function get(headers = {}, path = '/a') {
    const got = await gateway.send(path, { headers })
    return `${got.text} ${got.headers['x-cache-status']}`
  }
  return { ...gateway, get }
}

test.each([
  [FRESH, 200, true],
  [{ 'cache-control': 'S-MaxAge=60, max-age=0' }, 200, true],
  [{ 'cache-control': 'max-age=60, must-revalidate' }, 200, true],
  [{ expires: 'Wed, 01 Jan 2200 00:00:00 GMT' }, 301, true],
  [{}, 200, true],
  [{}, 404, true],
  [{}, 410, false],
  [{ ...FRESH, age: '60' }, 200, false],
  [{ expires: '0' }, 200, false],
  [{ expires: '3600' }, 200, false],
  [{ expires: 'Wed Jan  1 00:00:00 2200' }, 200, true],
  [{ 'cache-control': 'max-age=0', age: '-60' }, 200, false],
  [{ 'cache-control': ['max-age=0', 'max-age=60'] }, 200, false],
  [{ 'cache-control': 'no-cache' }, 200, false],
  [{ 'cache-control': 'no-store' }, 200, false],
  [{ 'cache-control': 'Private' }, 200, false],
  [{ 'cache-control': ['max-age=60', 'private'] }, 200, false],
  [{ 'cache-control': 'public, max-age=60', 'set-cookie': 'a=1' }, 200, false],
  [{ ...FRESH, vary: 'accept, *' }, 200, false],
])('with a ttl for 200 and 404, a reply with %j and the status %d is kept: %s', async (headers, status, isKept) => {
  const { get } = await caching(counting(headers, status), { ttl: { 200: '5m', 404: '1m' } })

  expect([await get(), await get()]).toEqual(isKept ? ['1 MISS', '1 HIT'] : ['1 BYPASS', '2 BYPASS'])
})

test('without a ttl, a reply that states no lifetime is not kept, and with one only for that long', async () => {
  const plain = await caching(counting({ 'last-modified': 'Wed, 01 Jan 2020 00:00:00 GMT' }))
  const brief = await caching(counting({}), { ttl: '400ms' })

  expect([await plain.get(), await brief.get(), await brief.get()]).toEqual(['1 BYPASS', '1 MISS', '1 HIT'])
  await sleep(450)
  expect(await brief.get()).toBe('2 MISS')
})

test('a hit has the bytes and headers of the reply, its age, and its own request id', async () => {
  const body = Buffer.concat([gzipSync('a'), Buffer.alloc(300_000, 0xff)])
  const { send, calls } = await caching(reply(200, body, { ...FRESH, age: '7', etag: '"1"', 'x-own': 'a' }))
  const [miss, hit] = [await send('/a'), await send('/a')]

  expect(hit.bytes.equals(body)).toBe(true)
  expect(hit.headers).toMatchObject({ ...FRESH, age: '7', 'x-own': 'a', 'x-cache-status': 'HIT' })
  expect(hit.headers['x-request-id']).not.toBe(miss.headers['x-request-id'])
  expect((await send('/a', { headers: { 'if-none-match': 'W/"1"' } })).status).toBe(304)
  expect((await send('/a', { method: 'HEAD' })).headers['content-length']).toBe(String(body.length))
  expect(calls).toEqual(['GET /a'])
})

test('a URL is one entry in every spelling, and another for each query, host and varied header', async () => {
  const { get } = await caching(counting({ ...FRESH, vary: 'Accept-Language' }))
  const [de, fr] = [{ 'accept-language': 'de' }, { 'accept-language': 'fr' }]

  expect([await get(de), await get(fr), await get(de, '/b/%2e%2e//a'), await get(fr)]).toEqual([
    '1 MISS',
    '2 MISS',
    '1 HIT',
    '2 HIT',
  ])
  expect([
    await get(de, '/a?x'),
    await get({ ...de, host: 'b.example' }),
    await get({ ...de, range: 'bytes=0-' }),
  ]).toEqual(['3 MISS', '4 MISS', '5 BYPASS'])
})

test('a compressed reply goes only to clients that ask in the same way', async () => {
  const { get } = await caching(counting({ ...FRESH, 'content-encoding': 'br' }))

  expect([await get({ 'accept-encoding': 'br' }), await get()]).toEqual(['1 MISS', '2 MISS'])
})

test('routes that differ in a match share nothing', async () => {
  const routes = [1, 2].map((v) => ({ path: '/a', match: { headers: { v } }, proxy: TO_API }))
  const { get } = await caching(counting(FRESH), {}, { routes, config: { pipeline: ['cache'] } })

  expect([await get({ v: 1 }), await get({ v: 2 }), await get({ v: 1 })]).toEqual(['1 MISS', '2 MISS', '1 HIT'])
})

test.each([
  ['a lifetime', FRESH, {}, ['1 BYPASS', '2 BYPASS', '3 BYPASS']],
  ['only the ttl', {}, {}, ['1 MISS', '2 MISS', '1 HIT']],
  ['public', { 'cache-control': 'public, max-age=60' }, {}, ['1 MISS', '1 HIT', '1 HIT']],
  [
    'public, and a claim in its call',
    { 'cache-control': 'public, max-age=60' },
    { headers: { 'x-user': '${auth.sub}' } },
    ['1 MISS', '2 MISS', '1 HIT'],
  ],
])(
  'for known callers, a reply with %s is shared only where that is safe',
  async (_name, headers, upstream, expected) => {
    const pipeline = [OPTIONAL_AUTH, { transformRequest: { remove: { headers: 'authorization' } } }]
    const { get } = await caching(counting(headers), { ttl: '1m' }, { pipeline, upstream })
    const [ann, bob] = [await bearer({ sub: 'a' }), await bearer({ sub: 'b' })]

    expect([await get(ann), await get(bob), await get(ann)]).toEqual(expected)
    expect(await get({ authorization: 'Bearer wrong' })).toContain('UNAUTHENTICATED')
  },
)

test('with only the ttl, a cookie or credentials that Weft does not know keep callers apart too', async () => {
  const { get } = await caching(counting({}), { ttl: '1m' })

  expect([
    await get({ cookie: 'a' }),
    await get({ cookie: 'b' }),
    await get({ authorization: 'c' }),
    await get(),
  ]).toEqual(['1 MISS', '2 MISS', '3 MISS', '4 MISS'])
})

test('a stale reply is revalidated, and a 304 renews it', async () => {
  const answers = inTurn(
    reply(200, 'one', { 'cache-control': 'no-cache', etag: '"1"' }),
    reply(200, 'two', { 'cache-control': 'max-age=0', etag: '"2"' }),
    reply(304, undefined, FRESH),
    reply(200, 'three', { 'cache-control': 'no-store' }),
  )
  const { get, requests } = await caching(answers)

  expect([await get(), await get(), await get({ 'if-none-match': '"0"' }), await get()]).toEqual([
    'one MISS',
    'two MISS',
    'two HIT',
    'two HIT',
  ])
  expect([await get({ 'cache-control': 'no-cache' }), await get()]).toEqual(['three BYPASS', 'three BYPASS'])
  expect(requests.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"1"', '"2"', '"2"', undefined])
})

test.each([
  ['max-age=0, stale-if-error=60', true],
  ['max-age=0, stale-if-error=60, must-revalidate', false],
  ['s-maxage=0, stale-if-error=60', false],
  ['max-age=0', false],
])('with %s, a stale reply stands in for a failure: %s', async (control, standsIn) => {
  const { send, backend } = await caching(
    inTurn(reply(200, 'old', { 'cache-control': control, etag: '"1"' }), reply(500)),
  )
  await send('/a')
  const afterError = await send('/a')
  await backend.stop()

  const seen = [afterError, await send('/a')].map(({ status, headers }) => `${status} ${headers['x-cache-status']}`)
  expect(seen).toEqual(standsIn ? ['200 STALE', '200 STALE'] : ['500 BYPASS', '503 BYPASS'])
})

test('a 304 with another ETag renews nothing, and the reply is fetched whole', async () => {
  const { get, requests } = await caching(
    inTurn(
      reply(200, 'one', { 'cache-control': 'no-cache', etag: '"1"' }),
      reply(304, undefined, { ...FRESH, etag: '"2"' }),
      reply(200, 'two', { ...FRESH, etag: '"2"' }),
    ),
  )

  expect([await get(), await get(), await get()]).toEqual(['one MISS', 'two MISS', 'two HIT'])
  expect(requests.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"1"', undefined])
})

test.each([
  ['a 304 that forbids keeping it', 'GET', reply(304, undefined, { 'cache-control': 'private' })],
  ['a reply to HEAD with another ETag', 'HEAD', reply(200, undefined, { etag: '"2"' })],
])('%s ends an entry', async (_name, method, answer) => {
  const { get, send } = await caching(inTurn(reply(200, 'one', { ...FRESH, etag: '"1"' }), answer, counting(FRESH)))
  await get()
  await send('/a', { method, headers: { 'cache-control': 'no-cache' } })

  expect(await get()).toBe('1 MISS')
})

test("If-Match is the backend's to judge, and its 412 is not kept for others", async () => {
  const answer = ({ headers }) => (headers['if-match'] ? reply(412, 'no') : reply(200, 'yes', FRESH))
  const { get } = await caching(answer, { ttl: { '4xx': '1m' } })
  const old = { 'if-match': '"0"' }

  expect([await get(old), await get(), await get(old)]).toEqual(['no BYPASS', 'yes MISS', 'no BYPASS'])
})

test('a reply ages while it is on the way, and one without a Date keeps the time at which it came', async () => {
  const start = Date.parse('2100-01-01T00:00:00Z')
  onTestFinished(() => vi.useRealTimers())
  vi.setSystemTime(start)
  const { send } = await caching((_, response) => {
    response.sendDate = false
    vi.setSystemTime(start + 20_000)
    return reply(200, 'slow', FRESH)
  })
  await send('/a')
  vi.setSystemTime(start + 30_000)

  expect((await send('/a')).headers).toMatchObject({ age: '30', date: 'Fri, 01 Jan 2100 00:00:20 GMT' })
})

test('a write ends the entries of its URL, and a slow read that lands after it is not kept', async () => {
  const backendSays = new EventEmitter()
  const slow = () => once(backendSays, 'go').then(() => reply(200, 'before', FRESH))
  const { get, send, backend, calls } = await caching(inTurn(slow, counting(FRESH)))
  backend.routes['PUT /a'] = reply(204)
  const write = () => send('/a', { method: 'PUT', body: 'x' })

  const early = get()
  await expect.poll(() => calls).toHaveLength(1)
  await write()
  backendSays.emit('go')
  expect([await early, await get(), await get()]).toEqual(['before MISS', '1 MISS', '1 HIT'])

  await write()
  expect(await get()).toBe('2 MISS')
})

test('a body that is too large, or that breaks off, is not kept', async () => {
  const half = (_, response) => void response.writeHead(200, FRESH).write('half', () => response.destroy())
  const { send, calls } = await caching(inTurn(half, reply(200, Buffer.alloc(5 * 2 ** 20), FRESH)))

  await send('/a').catch(() => undefined)
  const sizes = [(await send('/a')).bytes.length, (await send('/a')).bytes.length]

  expect([sizes, calls.length]).toEqual([[5 * 2 ** 20, 5 * 2 ** 20], 3])
})

test('filters work on each hit afresh', async () => {
  const pipeline = [{ transformResponse: { append: { json: { by: '${headers.who}' }, headers: { seen: 'yes' } } } }]
  const { get, send } = await caching(reply(200, {}, FRESH), {}, { pipeline })

  expect([await get({ who: 'a' }), await get({ who: 'b' })]).toEqual(['{"by":["a"]} MISS', '{"by":["b"]} HIT'])
  expect((await send('/a')).headers.seen).toBe('yes')
})

test.each([
  [{ ttl: { ok: '1m' } }, 'must be a status'],
  [{ ttl: 60 }, 'must be a duration'],
])('%j is refused', async (cache, problem) => {
  expect(await problemsOfFilter({ cache })).toEqual([expect.stringContaining(problem)])
})

test('http and https share nothing', async () => {
  const { get } = await caching(counting(FRESH), {}, { config: { trustProxy: '127.0.0.1' } })
  const over = (scheme) => get({ 'x-forwarded-proto': scheme })

  expect([await over('http'), await over('https'), await over('https')]).toEqual(['1 MISS', '2 MISS', '2 HIT'])
})
