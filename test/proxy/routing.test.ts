import fc from 'fast-check'
import { expect, test } from 'vitest'
import { startShop } from '../admin/support.ts'
import { startBackend } from '../support/backend.ts'
import { seeded } from '../support/seeded.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'
import { problemsOfRoutes, proxyFor, send, TO_API } from './support.ts'

const ECHO = { '*': ({ path }) => path }

/** A route that calls `/name`, so that the reply tells which route took a request. */
const named = (name, path, more = {}) => ({ path, proxy: { ...TO_API, path: `/${name}` }, ...more })

async function takerAmong(routes) {
  const { send } = await proxyFor(ECHO, [], { routes })
  return async (path, options?) => {
    const { status, json } = await send(path, options)
    return status === 200 ? json().slice(1) : status
  }
}

test('exact beats parameter beats wildcard, and longer beats shorter', async () => {
  const paths = {
    all: '/*',
    api: '/api/*',
    deep: '/api/users/*',
    one: '/api/users/:id',
    digits: '/api/users/:id(\\d+)',
    me: '/api/users/me',
  }
  const takerOf = await takerAmong(Object.entries(paths).map(([name, path]) => named(name, path)))
  const asked = [
    '/',
    '/apiary',
    '/api',
    '/api/',
    '/api/users',
    '/api/users/a/b',
    '/api/users/a',
    '/api/users/7',
    '/api/users/me/',
  ]

  expect(await Promise.all(asked.map((path) => takerOf(path)))).toEqual([
    'all',
    'all',
    'api',
    'api',
    'deep',
    'deep',
    'one',
    'digits',
    'me',
  ])
})

test('on one path, a host counts first, then a method, then the number of matches', async () => {
  const takerOf = await takerAmong([
    named('plain', '/a'),
    named('one', '/a', { match: { query: { v: 2 } } }),
    named('two', '/a', { match: { query: { v: 2 }, headers: { 'X-Beta': true } } }),
    named('post', '/a', { methods: 'post' }),
    named('host', '/a', { host: 'shop.example' }),
  ])
  const beta = { 'x-beta': 'true' }

  expect(await takerOf('/a?v=1', { headers: beta, method: 'PROPFIND' })).toBe('plain')
  expect(await takerOf('/a?v=2')).toBe('one')
  expect(await takerOf('/a?v=2', { headers: beta })).toBe('two')
  expect(await takerOf('/a?v=2', { headers: beta, method: 'POST' })).toBe('post')
  expect(await takerOf('/a?v=2', { headers: { ...beta, host: 'Shop.Example:81' }, method: 'POST' })).toBe('host')
})

test('a version may be told by the URL, a header, Accept or the query, and the reply varies by those headers', async () => {
  const { send } = await proxyFor(ECHO, [], {
    routes: [
      named('v1', '/users'),
      named('url', '/v2/users'),
      named('header', '/users', { match: { headers: { 'x-api-version': '2' } } }),
      named('accept', '/users', { match: { headers: { accept: { contains: 'vnd.shop.v2' } } } }),
      named('query', '/users', { match: { query: { version: '2' } } }),
    ],
  })
  const replies = [
    await send('/users', { headers: { 'x-api-version': '22' } }),
    await send('/v2/users'),
    await send('/users?version=2', { headers: { 'x-api-version': '2' } }),
    await send('/users', { headers: { accept: 'text/html, application/vnd.shop.v2+json' } }),
    await send('/users?version=2'),
  ]

  expect(replies.map(({ json }) => json())).toEqual(['/v1', '/url', '/header', '/accept', '/query'])
  expect(replies.slice(0, 2).map(({ headers }) => headers.vary)).toEqual(['x-api-version, accept', undefined])
})

test('a failed match is a 404, and a wrong method a 405', async () => {
  const takerOf = await takerAmong([named('a', '/a', { methods: 'put', match: { query: { v: 2 } } })])

  expect([await takerOf('/a', { method: 'PUT' }), await takerOf('/a?v=2')]).toEqual([404, 405])
})

test("no wildcard takes one of Weft's own paths", async () => {
  const takerOf = await takerAmong([named('all', '/*')])

  expect([await takerOf('/auth/login'), await takerOf('/auth/other')]).toEqual([404, 'all'])
})

test('the order of routes in the files never changes the match', async () => {
  const segment = fc.constantFrom('a', 'b', ':p', ':p(\\d+)', ':p(\\w+)', ':p.json', 'a:p')
  const path = fc
    .tuple(fc.array(segment, { maxLength: 2 }), fc.constantFrom('', '/*', '/a*'))
    .map(([segments, end]) => segments.map((one, at) => `/${one.replace(':p', `:p${at}`)}`).join('') + end || '/')
  const match = fc.constantFrom(
    { query: { v: 1 } },
    { headers: { v: 1 } },
    { headers: { v: { contains: 1 } } },
    { query: { v: 1 }, headers: { v: 1 } },
  )
  const route = fc.record(
    { path, host: fc.constant('a.example'), methods: fc.constantFrom('GET', 'POST'), match },
    { requiredKeys: ['path'] },
  )
  const distinct = fc.uniqueArray(route, { minLength: 25, maxLength: 25, selector: (one) => JSON.stringify(one) })
  const request = fc.record({
    path: fc
      .array(fc.constantFrom('/a', '/b', '/1', '/a1', '/a.json'), { minLength: 1, maxLength: 3 })
      .map((parts) => parts.join('')),
    query: fc.constantFrom('', '?v=1'),
    method: fc.constantFrom('GET', 'POST'),
    headers: fc.record({ host: fc.constant('a.example'), v: fc.constantFrom('1', '11') }, { requiredKeys: [] }),
  })
  const inTwoOrders = distinct
    .map((routes) => routes.map(({ path, ...more }, at) => named(at, path, more)))
    .chain((routes) => fc.tuple(fc.constant(routes), fc.shuffledSubarray(routes, { minLength: routes.length })))
  const takers = new Set()

  const agree = fc.asyncProperty(
    inTwoOrders,
    fc.array(request, { minLength: 25, maxLength: 25 }),
    async (orders, requests) => {
      const [first, second] = await Promise.all(orders.map(takerAmong))
      for (const { path, query, ...options } of requests) {
        const taker = await first(path + query, options)
        takers.add(taker)
        expect(await second(path + query, options)).toBe(taker)
      }
    },
  )
  await fc.assert(agree, { ...seeded(12), endOnFailure: true })
  expect(takers.size).toBeGreaterThan(15)
})

test.each([
  [{ path: '/*' }, '/a%20b/c@d/?x=%7e&x&y=+', 'GET /base/a%20b/c@d/?x=%7e&x&y=+'],
  [{ path: '/api/*', stripPrefix: '/api/' }, '/api/users?x=1', 'GET /base/users?x=1'],
  [{ path: '/api/*', stripPrefix: '/api' }, '/api?x=1', 'GET /base?x=1'],
  [{ path: '/:v/*', stripPrefix: '/v1' }, '/v10/users', 'GET /base/v10/users'],
  [{ path: '/u/:id', to: '/users/${params.id}/profile' }, '/u/a%3Fb%23%25', 'GET /base/users/a%3Fb%23%25/profile'],
  [{ path: '/:t/files/*', to: '/v2/${params.*}' }, '/x/files/a,b/c%20d/', 'GET /base/v2/a,b/c%20d/'],
  [{ path: '/files/*', to: '/v2/${params.*}' }, '/files', 'GET /base/v2/'],
  [{ path: '/:a((x|y)+).:b', to: '/${params.b}' }, '/xy.z', 'GET /base/z'],
  [{ path: '/me', to: '/users?id=${auth.sub}' }, '/me?id=2&id[]=3&page=4', 'GET /base/users?id=u%261&page=4'],
  [{ path: '/a', method: 'put' }, '/a', 'PUT /base/a'],
  [{ path: '/*', encodedSlashes: true }, '/a%2fb', 'GET /base/a%2Fb'],
])('%j passes %s on as %s', async ({ path, to, ...proxy }, asked, call) => {
  const backend = await startBackend(ECHO)
  const upstream = { rest: `${backend.url}/base/` }
  const routes = [{ path, proxy: { ...TO_API, path: to, ...proxy } }]
  const { send } = await proxyFor({}, [], { routes, upstream, config: { pipeline: [OPTIONAL_AUTH] } })

  await send(asked, { headers: await bearer({ sub: 'u&1' }) })

  expect(backend.calls).toEqual([call])
})

test('filters and upstream see the same path, however it is spelled', async () => {
  const routes = [
    { path: '/public/*', proxy: TO_API, anonymous: true },
    { path: '/*', proxy: TO_API, anonymous: true },
    { path: '/admin/*', proxy: TO_API },
  ]
  const auth = { auth: { jwt: OPTIONAL_AUTH.auth.jwt } }
  const { send, calls } = await proxyFor(ECHO, [], { routes, config: { pipeline: [auth] } })
  const toAdmin = [
    '/public/../admin',
    '/public/%2e%2e/admin',
    '//admin',
    '/%61dmin',
    '/./admin',
    'http://a.example/admin',
  ]
  const unclear = [
    '/public/..%2fadmin',
    '/public/..%5Cadmin',
    '/public/..\\admin',
    '/public/..;/admin',
    '/public/%%32%65%%32%65/admin',
  ]

  for (const path of toAdmin) expect([path, (await send(path)).status]).toEqual([path, 401])
  for (const path of unclear) expect([path, (await send(path)).status]).toEqual([path, 400])
  for (const path of toAdmin) await send(path, { headers: await bearer({ sub: 'u' }) })
  await send('/admin#x')

  expect(calls).toEqual([...toAdmin.map(() => 'GET /admin'), 'GET /admin%23x'])
})

test.each([
  [{ path: '/x/${query.to}' }, '/a?to=..'],
  [{ path: '/x/${query.to}' }, '/a'],
  [{ path: '/x/${query.to}' }, '/a?to=../b'],
  [{ encodedSlashes: true }, '/a/..%2Fb'],
])('%j refuses %s, which could lead out of its path', async (proxy, asked) => {
  const { send, calls } = await proxyFor(ECHO, [], { route: { proxy: { ...TO_API, ...proxy } } })

  expect([(await send(asked)).status, calls]).toEqual([400, []])
})

test("a service's prefix is taken off again, and it can proxy and merge only its own upstreams", async () => {
  const { admin, service, url } = await startShop()
  const withRoute = (route) =>
    service('help', { namespace: { prefix: '/help' }, routes: [{ path: '/v1/*', ...route }] })
  const merge = { resources: { upstream: 'api', path: '/a', into: { path: '$.a' } } }

  await admin.publish(withRoute({ proxy: { upstream: 'help' } }))
  expect((await send(url, '/help/v1/topics')).json()).toBe('/v1/topics')
  await admin.publish(withRoute({ proxy: { upstream: 'help', stripPrefix: '/v1' } }))
  expect((await send(url, '/help/v1/topics')).json()).toBe('/topics')

  expect(await admin.refusalOf(withRoute({ proxy: TO_API }))).toContain('can proxy only its own upstreams')
  expect(await admin.refusalOf(withRoute({ proxy: { upstream: 'help' }, pipeline: [{ merge }] }))).toContain(
    'can merge only its own',
  )
})

test.each([
  [[{ path: '/a/*' }, { path: '/a/*' }], '/a/* at weft.yaml:'],
  [[{ path: '/:a(\\d+)' }, { path: '/:b(\\d+)' }], 'takes the same requests'],
  [[{ match: { headers: { A: 1, b: 2 } } }, { match: { headers: { b: '2', a: '1' } } }], 'takes the same requests'],
  [[{ match: { headers: { a: { contain: 'x' } } } }], 'must be a value, or { contains: VALUE }'],
  [[{ proxy: { upstream: 'apy' } }], 'unknown upstream "apy"; did you mean "api"?'],
  [[{ proxy: { ...TO_API, stripPrefix: '/b' } }], 'no path of this route starts with /b'],
  [[{ proxy: { ...TO_API, stripPrefix: true } }], '"stripPrefix" must be text'],
  [[{ proxy: { ...TO_API, stripPrefix: '/a', path: '/b' } }], 'has no use beside "path"'],
  [[{ path: '/:id', proxy: { ...TO_API, path: '/${params.idd}' } }], 'unknown capture "idd"; did you mean "id"?'],
  [[{ proxy: { ...TO_API, path: '/${auth.sub}' } }], 'has no "auth" filter'],
  [[{ proxy: { ...TO_API, path: '/${body.id}' } }], '${body.id} cannot be used here'],
])('%j is refused', async (routes, problem) => {
  const problems = await problemsOfRoutes(routes.map((route) => ({ path: '/a', proxy: TO_API, ...route })))

  expect(problems).toEqual([expect.stringContaining(problem)])
})
