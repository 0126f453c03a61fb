import { expect, test } from 'vitest'
import { startShop } from '../admin/support.ts'
import { withLogin } from '../bff-web/support.ts'
import { reply, startBackend } from '../support/backend.ts'
import { AUTH, bearer } from '../support/tokens.ts'
import { guardedBy } from './guarded.ts'

// Ways of telling who calls, where one request meets several.

const KEYS = { auth: { apiKey: {} } }
const ACME = { apikey: 'acme-key' }
const asking = (path, more = {}) => ({ externalAuth: { upstream: 'api', path, inject: ['userId'], ...more } })
const proxied = (path, pipeline) => ({ path, pipeline, proxy: { upstream: 'api' } })

test('a shadowed auth passes no login on, and leaves its cookie alone', async () => {
  const { browser, requests, logs } = await withLogin({
    schema: 'type Query { me: JSON @rest(upstream: "api", path: "/me") }',
    config: { pipeline: [{ auth: {}, shadow: true }] },
  })
  await browser.logIn()

  expect((await browser.send('/api/plain')).headers.get('cache-control')).toBe(null)
  expect(requests.at(-1).headers).not.toHaveProperty('authorization')
  expect(logs.filter(({ decision }) => decision === 'refused')).toEqual([])

  const ended = await browser.send('/api/plain', { headers: { cookie: '__Host-weft-session-app=ended' } })
  expect([ended.status, ended.headers.getSetCookie()]).toEqual([200, []])
})

test('a login fails with a wrong key, is told to externalAuth, and has its token exchanged', async () => {
  const exchange = await startBackend({ '/token': { access_token: 'narrow' } })
  const oauth = {
    tokenUrl: `${exchange.url}/token`,
    clientId: 'weft',
    clientSecret: 'hush-hush',
    grant: 'tokenExchange',
  }
  const hiding = { transformRequest: { remove: { headers: ['authorization'] } } }
  const authz = await startBackend({ '/': {} })
  const { browser, requests } = await withLogin({
    upstream: { oauth },
    config: {
      upstreams: { authz: { rest: authz.url } },
      pipeline: [KEYS, { externalAuth: { upstream: 'authz' } }, hiding],
    },
  })
  await browser.logIn()

  expect((await browser.send('/api/plain', { headers: { apikey: 'wrong' } })).status).toBe(401)
  expect((await browser.send('/api/plain')).headers.get('cache-control')).toBe('private')
  const subject = new URLSearchParams(exchange.requests[0].body).get('subject_token')
  expect(JSON.parse(authz.requests[0].body).headers.authorization).toBe(`Bearer ${subject}`)
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer narrow'])
})

test.each([
  ['the token', [AUTH, KEYS]],
  ['the key', [KEYS, AUTH]],
])('with an auth for each and %s first, the caller is the user, through the consumer', async (_, pipeline) => {
  const { addConsumer, query, last } = await guardedBy(pipeline)
  await addConsumer('acme')

  await query('{ me }', {}, { ...ACME, ...(await bearer({ sub: 'ann' })) })
  expect([last().query.get('sub'), last().headers['x-consumer-username']]).toEqual(['ann', 'acme'])
})

test("a route's forward gives back the key that the shared auth has taken out", async () => {
  const routes = [proxied('/old', [{ auth: { apiKey: { forward: true } } }])]
  const { addConsumer, statusOf, last } = await guardedBy([KEYS], { bff: { routes } })
  await addConsumer('acme')

  await statusOf(ACME, '/old')
  expect(last().headers.apikey).toBe('acme-key')
})

test('a proxied reply is private for a credential that a shared cache does not know', async () => {
  const saying = (directives) => reply(200, 'ok', { 'cache-control': directives })
  const { addConsumer, get } = await guardedBy([{ auth: { ...AUTH.auth, apiKey: {}, anonymous: true } }, 'cache'], {
    routes: { '*': saying('max-age=60'), '/api/all': saying('public, max-age=60'), '/authz': {} },
    bff: { routes: [proxied('/checked', [asking('/authz')])] },
  })
  await addConsumer('acme')
  const said = async (path, headers) => (await get(path, { headers })).headers.get('cache-control')

  expect(await said('/api/own', ACME)).toBe('private, max-age=60')
  expect(await said('/checked', { 'x-session': 'ann' })).toBe('private, max-age=60')
  expect(await said('/api/all', ACME)).toBe('public, max-age=60')
  expect(await said('/api/own', await bearer({ sub: 'ann' }))).toBe('max-age=60')
  expect(await said('/api/own', {})).toBe('max-age=60')
})

test('an externalAuth that is a shadow, or is not for this caller, leaves the headers of the real one', async () => {
  const pipeline = [
    KEYS,
    asking('/old'),
    { ...asking('/new'), shadow: true },
    { ...asking('/new'), when: { groups: 'b' } },
  ]
  const routes = { '/old': { userId: 'ann' }, '/new': { userId: 'bob' } }
  const { addConsumer, statusOf, requests } = await guardedBy(pipeline, { routes })
  await addConsumer('acme')

  await statusOf({ ...ACME, 'x-user-id': 'forged' })
  expect(requests.find(({ path }) => path === '/api/a').headers['x-user-id']).toBe('ann')
})

test("clearOn ends a consumer's verdicts", async () => {
  const filter = asking('/authz', { forward: [], cache: { clearOn: '/api/out' } })
  const { addConsumer, get } = await guardedBy([KEYS, filter], { routes: { '/authz': {} } })
  await addConsumer('acme')
  const cacheAt = async (path) => (await get(path, { headers: ACME })).headers.get('x-auth-cache-status')

  const paths = ['/graphql?query={me}', '/graphql?query={me}', '/api/out', '/graphql?query={me}']
  const statuses = []
  for (const path of paths) statuses.push(await cacheAt(path))
  expect(statuses).toEqual(['MISS', 'HIT', 'BYPASS', 'MISS'])
})

test('a filter takes no verdict that another keeps for longer, or that a shadow has kept', async () => {
  const keeping = (ttl) => asking('/authz', { forward: [], cache: { ttl } })
  const routes = [
    proxied('/long', [keeping('1h')]),
    proxied('/tried', [{ ...keeping('1m'), shadow: true }]),
    proxied('/short', [keeping('1m')]),
  ]
  const { get } = await guardedBy([], { routes: { '/authz': {} }, bff: { routes }, knowsCaller: false })

  await Promise.all([get('/long'), get('/tried')])
  expect((await get('/short')).headers.get('x-auth-cache-status')).toBe('MISS')
})

test("a published service's route cannot tell another's upstream who is calling", async () => {
  const { admin, service, backend, get } = await startShop({
    upstream: { forwardHeaders: ['x-user-id', 'x-role'] },
    config: { pipeline: [asking('/authz', { inject: ['userId', 'role'] })] },
  })
  backend.routes['/authz'] = { userId: 'ann' }
  const behind = (filter) =>
    service('reviews', {
      files: { 'name.graphql': '{ product { name } }' },
      routes: [{ path: '/name', operation: 'name.graphql', pipeline: [filter] }],
    })

  expect(await admin.refusalOf(behind(asking('/', { upstream: 'reviews' })))).toContain('only on a route to its own')
  const changes = { replace: { headers: { 'x-user-id': 'boss' } }, add: { headers: { 'x-role': 'admin' } } }
  expect(await admin.refusalOf(behind({ transformRequest: changes }))).toContain('only on a route to its own')
  await admin.publish(behind({ transformRequest: { remove: { query: ['debug'] } } }))
  expect((await get('/name')).status).toBe(200)
  const { headers } = backend.requests.at(-1)
  expect([headers['x-user-id'], headers['x-role']]).toEqual(['ann', undefined])
})
