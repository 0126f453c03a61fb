import { expect, test } from 'vitest'
import { send } from '../proxy/support.ts'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const rest = (path, more = '') => `@rest(upstream: "api", path: "${path}" ${more})`
const SCHEMA = `
  type Query {
    news: JSON ${rest('/news')} @cache(ttl: "1h", scope: PUBLIC)
    weather: JSON ${rest('/weather')} @cache(ttl: "100s", scope: PUBLIC)
    local: JSON ${rest('/news', 'query: { l: "${headers.accept-language}" }')} @cache(ttl: "1h", scope: PUBLIC)
    near: JSON ${rest('/news', 'query: { ip: "${request.ip}" }')} @cache(ttl: "1h", scope: PUBLIC)
    me: JSON ${rest('/me')} @cache(ttl: "1h")
    cart: Cart ${rest('/cart')} @cache(ttl: "1h")
    live: JSON ${rest('/live')}
    broken: JSON ${rest('/broken')}
    patched: String ${rest('/broken')} @fallback(value: "none")
  }
  type Mutation { add: JSON ${rest('/cart', 'method: POST')} @invalidates(types: ["Cart"]) }
  type Cart { size: Int }`

async function gateway(pipeline = [OPTIONAL_AUTH], upstream = {}) {
  const routes = [
    { path: '/live', operation: 'live.graphql' },
    { path: '/news', operation: 'news.graphql' },
    { path: '/broken', operation: 'broken.graphql' },
    { path: '/passed', proxy: { upstream: 'api' } },
  ]
  const files = { 'live.graphql': '{ live }', 'news.graphql': '{ news }', 'broken.graphql': '{ news broken }' }
  const answers = { '*': { size: 1 }, '/broken': reply(500) }
  const running = await gatewayFor(SCHEMA, answers, {
    bff: { pipeline, routes },
    files,
    upstream: { retries: 0, ...upstream },
  })
  const get = (path, headers?, method?) =>
    send(running.url, path.startsWith('/') ? path : `/graphql?query=${encodeURIComponent(path)}`, { headers, method })
  /** With lives rounded to a hundred seconds. */
  const rulesOf = async (path, headers?) =>
    (await get(path, headers)).headers['cache-control']?.replace(/\d+/, (age) => Math.round(age / 100) * 100)
  return { ...running, get, rulesOf }
}

test.each([[[OPTIONAL_AUTH]], [[OPTIONAL_AUTH, 'cache']]])('the strictest part wins, under %j', async (pipeline) => {
  const { get, rulesOf, post } = await gateway(pipeline)
  const user = await bearer({ sub: 'ada' })
  for (const _time of ['made', 'kept']) {
    for (const [asked, rules, headers] of [
      ['{ news }', 'public, max-age=3600'],
      ['/news', 'public, max-age=3600'],
      ['{ news weather }', 'public, max-age=100'],
      ['{ news me }', 'private, max-age=3600'],
      ['{ near }', 'private, max-age=3600'],
      ['{ news }', 'private, max-age=3600', user],
      ['{ news cart { size } }', 'private, no-cache', user],
      ['{ news live }', 'private, no-cache'],
      ['{ news broken }', 'no-store'],
      ['{ news patched }', 'no-store'],
      ['/broken', 'no-store'],
      ['{ nope }', 'no-store'],
      ['{ news }', 'no-store', { authorization: 'Bearer wrong' }],
    ])
      expect(await rulesOf(asked, headers), asked).toBe(rules)
    expect((await get('{ local }')).headers.vary).toBe('accept-language, Accept')
    expect((await get('{ me }', user)).headers.vary).toBe('authorization, cookie, Accept')
    expect((await get('/news')).headers.vary).toBeUndefined()
  }
  const { headers } = await post('/graphql', { query: 'mutation { add }' })
  expect([headers.get('cache-control'), headers.get('etag')]).toEqual(['no-store', null])
})

test('a shared cache may not stand in for a filter that tells callers apart, nor keep a cookie', async () => {
  const guarded = await gateway([{ ip: { allow: ['127.0.0.1'] } }])
  expect(await guarded.rulesOf('{ news }')).toBe('private, max-age=3600')

  const { rulesOf, backend } = await gateway([], { returnHeaders: ['set-cookie'] })
  backend.routes['/news'] = reply(200, {}, { 'set-cookie': 'id=1' })
  expect(await rulesOf('{ news }')).toBe('private, max-age=3600')
})

test("a browser's cache tells API keys apart", async () => {
  const { get } = await gateway([{ auth: { apiKey: { names: ['X-Key'] }, anonymous: true } }])
  expect((await get('{ me }')).headers.vary).toBe('authorization, cookie, x-key, Accept')
})

test("a filter's word stands unless the result has errors, and a proxied reply keeps its backend's", async () => {
  const told = await gateway([{ transformResponse: { add: { headers: { 'cache-control': 'max-age=500' } } } }])
  expect([await told.rulesOf('{ live }'), await told.rulesOf('{ broken }')]).toEqual(['max-age=500', 'no-store'])

  const { get, rulesOf, backend } = await gateway()
  expect((await get('/passed')).headers).not.toHaveProperty('etag')
  expect(await rulesOf('/passed')).toBeUndefined()
  backend.routes['/passed'] = reply(404, {}, { 'cache-control': 'max-age=700' })
  expect(await rulesOf('/passed')).toBe('max-age=700')
})

test('If-None-Match gets a 304 for as long as the result is the same', async () => {
  const { get, backend } = await gateway()
  for (const asked of ['{ live }', '/live']) {
    backend.routes['/live'] = 'before'
    const { etag, vary } = (await get(asked)).headers
    expect(etag).toMatch(/^W\/"[\w-]+"$/)
    const known = await get(asked, { 'if-none-match': `"other", ${etag}` })
    expect(known).toMatchObject({ status: 304, text: '', headers: { etag, 'cache-control': 'private, no-cache' } })
    expect(known.headers.vary).toContain(vary ?? '')
    backend.routes['/live'] = 'after'
    expect(await get(asked, { 'if-none-match': etag })).toMatchObject({
      status: 200,
      text: expect.stringMatching(/after/),
    })
  }
  expect((await get('/live', {}, 'HEAD')).headers.etag).toBe((await get('/live')).headers.etag)
  expect((await get('{ broken }', { 'if-none-match': '*' })).status).toBe(200)
  expect((await get('/live', { 'if-none-match': '*', authorization: 'Bearer wrong' })).status).toBe(401)
})
