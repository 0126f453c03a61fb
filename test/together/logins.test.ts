import { brotliDecompressSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { ENDED, SCHEMA, whoIs, withLogin } from '../bff-web/support.ts'
import { send } from '../proxy/support.ts'
import { CLIENTS } from '../streams/clients.ts'
import { reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import { writeFiles } from '../support/project.ts'

const SCRIPT = 'console.log(1);'.repeat(200)
const ASSET = '/main.3f2a9c1b.js'

test("static files and cached replies, compressed, carry nothing of one user's login to another", async () => {
  const { url, browser, issuer, calls } = await withLogin({
    bff: { static: 'dist' },
    files: { 'dist/index.html': '<p>App', [`dist${ASSET}`]: SCRIPT },
    schema: `type Query {
      me: String @rest(upstream: "api", path: "/me", query: { sub: "\${auth.sub}" }) @cache(ttl: "1h")
    }`,
    config: { pipeline: [{ auth: {} }, { cache: { ttl: '1h' } }] },
    routes: { '/api/echo': ({ headers }) => reply(200, { token: headers.authorization, padding: SCRIPT }) },
  })
  const ada = await browser.logIn('ada')
  browser.jar.clear()
  const bob = await browser.logIn('bob')
  const get = (path, cookie, more = {}) => send(url, path, { headers: { cookie, 'accept-encoding': 'br', ...more } })

  const asset = await get(ASSET, ada)
  expect(String(brotliDecompressSync(asset.bytes))).toBe(SCRIPT)
  expect([asset.headers.vary, asset.headers['set-cookie']]).toEqual(['Accept-Encoding', undefined])
  const unchanged = await get(ASSET, bob, { 'if-none-match': asset.headers.etag })
  expect([unchanged.status, unchanged.headers.etag]).toEqual([304, asset.headers.etag])

  const known = { 'if-none-match': (await get('/graphql?query={me}', ada)).headers.etag }
  expect((await get('/graphql?query={me}', ada, known)).status).toBe(304)
  expect((await get('/graphql?query={me}', bob, known)).json()).toEqual({ data: { me: 'bob' } })

  await get('/api/echo', ada)
  const hit = await get('/api/echo', ada)
  expect(hit.headers).toMatchObject({ 'x-cache-status': 'HIT', 'cache-control': 'private' })
  expect(String(brotliDecompressSync(hit.bytes))).not.toContain(issuer.tokens[0].access_token)
  expect((await get('/api/echo', bob)).headers['x-cache-status']).toBe('MISS')

  await send(url, '/auth/logout', { method: 'POST', headers: { cookie: ada } })
  const statuses = []
  for (const path of ['/orders/7', '/api/echo', '/graphql?query={me}'])
    statuses.push((await get(path, ada, known)).status)
  expect(statuses).toEqual([200, 401, 401])
  expect(calls).toEqual(['GET /me?sub=ada', 'GET /me?sub=bob', 'GET /api/echo', 'GET /api/echo'])
})

test('a login that began before a reload finishes after it, and a later logout ends the streams of both configs', async () => {
  const { url, browser, gateway, folder } = await withLogin({
    schema: `${SCHEMA} type Subscription { who: String }`,
    resolvers: `export default { Subscription: { who: { async *subscribe(_parent, _args, { auth }) {
      yield { who: auth.sub }
      await new Promise(() => {})
    } } } }`,
  })
  async function reload(field) {
    writeFiles(folder, { 'schema.graphql': `${SCHEMA} type Subscription { who: String } type ${field} { a: Int }` })
    await gateway.reload()
  }
  const callback = await browser.authorize('ada')
  await reload('First')
  await browser.send(callback)
  const cookie = browser.cookie()
  async function subscribe() {
    const opened = Object.values(CLIENTS).map((client) =>
      client(url, { headers: { cookie } }).run('subscription { who }'),
    )
    for (const stream of opened) expect(await stream.received(1)).toEqual([{ data: { who: 'ada' } }])
    return opened
  }

  const before = await subscribe()
  await reload('Second')
  const streams = [...before, ...(await subscribe())]
  await browser.send('/auth/logout', { method: 'POST' })

  for (const { ended } of streams) expect((await ended).flatMap(codesOf)).toEqual(['UNAUTHENTICATED'])
  expect(await whoIs(url, cookie)).toBe(ENDED)
})
