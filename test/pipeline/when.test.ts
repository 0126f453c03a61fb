import { expect, test } from 'vitest'
import { problemsOfFilter, proxyFor } from '../proxy/support.ts'
import { reply } from '../support/backend.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

test('a filter with "when" runs only for those consumers and groups', async () => {
  const when = { consumers: 'kiosk', groups: ['beta', 'staff'] }
  const { send } = await proxyFor({ '*': {} }, [
    OPTIONAL_AUTH,
    { transformResponse: { add: { json: { on: true } } }, when },
  ])
  const runsFor = async (claims) => 'on' in (await send('/a', { headers: claims && (await bearer(claims)) })).json()

  for (const claims of [{ client_id: 'kiosk' }, { sub: 'u', groups: ['a', 'staff'] }])
    expect(await runsFor(claims)).toBe(true)
  for (const claims of [undefined, { sub: 'kiosk' }, { client_id: 'other', groups: 'bet' }])
    expect(await runsFor(claims)).toBe(false)
})

test('of several caches, the last that applies is used', async () => {
  const { send } = await proxyFor({ '*': {} }, [
    OPTIONAL_AUTH,
    { cache: { ttl: '1m' } },
    { cache: {}, when: { groups: 'editors' } },
  ])
  const statusFor = async (groups) =>
    (await send('/a', { headers: await bearer({ sub: 'u', groups }) })).headers['x-cache-status']

  expect([await statusFor([]), await statusFor(['editors'])]).toEqual(['MISS', 'BYPASS'])
})

test('a module on a proxied route can read the body, and answer with a stream of its own', async () => {
  const filter = `export default () => async (request, next) => {
    if ((await request.json()).fail) throw new Error('a bug')
    const reply = await next(request)
    return { ...reply, body: (async function* () { yield 'a longer body' })() }
  }`
  const answer = reply(200, 'short', { 'content-length': 5 })
  const { send, requests } = await proxyFor({ '*': answer }, [{ module: { path: 'filter.js' } }], {
    files: { 'filter.js': filter },
  })

  expect((await send('/a', { body: { fail: true } })).json()).toMatchObject({ status: 500, code: 'INTERNAL' })
  expect((await send('/a', { body: { a: 1 } })).text).toBe('a longer body')
  expect(requests.map(({ body }) => body)).toEqual(['{"a":1}'])
})

test.each([
  [{ cache: {}, when: { groups: 'a' } }, 'no "auth" filter comes before it'],
  [{ cache: {}, when: {} }, 'needs "consumers", "groups" or both'],
  [{ when: { groups: 'a' } }, 'must stand beside a filter'],
])('%j is refused', async (entry, problem) => {
  expect(await problemsOfFilter(entry)).toEqual([expect.stringContaining(problem)])
})
