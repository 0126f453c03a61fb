import { expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { clientOf, gatewayFor } from '../support/gateway.ts'
import { problemsOf } from '../support/project.ts'
import { sendRaw } from '../support/sockets.ts'

const schema = `
  enum Sort { NEW OLD }
  input Range { from: Int }
  type Query {
    echo(id: ID, ids: [Int!], on: Boolean, sort: Sort, range: Range, big: BigInt, text: String, ratio: Float): JSON
      @rest(upstream: "api", method: POST, path: "/echo", body: "\${args}")
    a: Int @rest(upstream: "api", path: "/a")
    b: Int @rest(upstream: "api", path: "/b")
    c: Int @rest(upstream: "api", path: "/b") @fallback(value: 0)
  }
  type Mutation { save(id: ID!, count: Int!): JSON @rest(upstream: "api", method: POST, path: "/echo", body: "\${args}") }`

const files = {
  'echo.graphql': `query($id: ID, $ids: [Int!], $on: Boolean, $sort: Sort, $range: Range, $big: BigInt, $text: String, $ratio: Float) {
    echo(id: $id, ids: $ids, on: $on, sort: $sort, range: $range, big: $big, text: $text, ratio: $ratio) }`,
  'save.graphql': 'mutation($id: ID!, $count: Int!) { save(id: $id, count: $count) }',
  'screen.graphql': '{ a b c }',
  'a.graphql': '{ a }',
}

const ROUTES = [
  { path: '/echo', operation: 'echo.graphql' },
  { path: '/things/:id', operation: 'echo.graphql' },
  { path: '/things/:id', methods: ['put', 'post'], operation: 'save.graphql' },
  { path: '/things/top', operation: 'a.graphql' },
  { path: '/numbered/:id(\\d+)', operation: 'echo.graphql' },
  { path: '/any/*', operation: 'a.graphql' },
  { path: '/screen', operation: 'screen.graphql' },
]

const routed = (answers = {}, more = {}) =>
  gatewayFor(
    schema,
    { '/echo': ({ body }) => reply(200, body), '/a': 1, ...answers },
    { files, bff: { routes: ROUTES }, upstream: { retries: 0 }, ...more },
  )

test.each([
  ['/echo?ids=7', '{"ids":[7]}'],
  ['/echo?ids=7&ids=8&utm_source=x', '{"ids":[7,8]}'],
  ['/echo?on=false&sort=NEW&ratio=0.5', '{"on":false,"sort":"NEW","ratio":0.5}'],
  ['/echo?id=007&text=1+2', '{"id":"007","text":"1 2"}'],
  ['/echo?range={"from":1}', '{"range":{"from":1}}'],
  ['/echo?big=9007199254740993', '{"big":9007199254740993}'],
  ['/things/a%2Fb%20%C3%A9?id=other', '{"id":"a/b é"}'],
  [`/things/${'x'.repeat(300)}/`, `{"id":"${'x'.repeat(300)}"}`],
  ['/numbered/12', '{"id":"12"}'],
])('%s is read by the declared types', async (path, args) => {
  const { get } = await routed()

  expect(await (await get(path)).text()).toBe(`{"echo":${args}}`)
})

test.each([
  '/echo?ids=x',
  '/echo?ids=1.5',
  '/echo?ids=',
  '/echo?on=maybe',
  '/echo?sort=new',
  '/echo?text=a&text=b',
  '/echo?range={',
  '/things/%E0',
])('%s is a 400', async (path) => {
  const { get, calls } = await routed()

  const response = await get(path)
  expect([response.status, (await response.json()).code, calls]).toEqual([400, 'BAD_USER_INPUT', []])
})

test('a mutation takes a JSON body, which cannot overrule the path', async () => {
  const { post, calls } = await routed()
  const detailOf = async (...args) => {
    const { status, detail } = await (await post('/things/1', ...args)).json()
    return `${status} ${detail}`
  }

  expect(await (await post('/things/1', { id: 2, count: 3 }, { method: 'PUT' })).json()).toEqual({
    save: { id: '1', count: 3 },
  })
  expect(await detailOf({ cuont: 3 })).toBe('400 The body has an unknown variable "cuont"; did you mean "count"?')
  expect(await detailOf('')).toBe('400 Variable "$count" of required type "Int!" was not provided.')
  expect(await detailOf('{')).toMatch(/^400 The body is not valid JSON/)
  expect(await detailOf('[]')).toMatch(/^400 The body must be a JSON object/)
  expect(await detailOf('{"count":3}', { headers: { 'content-type': 'text/plain' } })).toMatch(/^415 /)
  expect(calls).toHaveLength(1)
})

test('a reply is the bare data, with what failed and what fell back beside it', async () => {
  const { get } = await routed({ '/b': reply(500) })

  const response = await get('/screen')
  expect(response.status).toBe(200)
  expect(await response.json()).toEqual({
    a: 1,
    b: null,
    c: 0,
    _errors: [expect.objectContaining({ path: ['b'], extensions: { code: 'UPSTREAM_ERROR' } })],
    _degraded: [{ path: ['c'], served: 'fallback' }],
  })
})

test.each([
  [
    reply(422, { field: 'count' }),
    { status: 422, title: 'Unprocessable Content', code: 'BAD_USER_INPUT', details: { field: 'count' } },
    null,
  ],
  [reply(409, { id: 1 }), { status: 409, code: 'CONFLICT', details: { id: 1 } }, null],
  [reply(429, '', { 'retry-after': '9' }), { status: 429, code: 'RATE_LIMITED' }, '9'],
  [reply(500), { status: 502, code: 'UPSTREAM_ERROR' }, null],
])('with no data at all, the first error is the reply: %j', async (answer, problem, retryAfter) => {
  const { post } = await routed({ '/echo': answer })

  const response = await post('/things/1', { count: 1 })
  expect([response.status, response.headers.get('content-type')]).toEqual([problem.status, 'application/problem+json'])
  expect(await response.json()).toMatchObject({ ...problem, requestId: response.headers.get('x-request-id') })
  expect(response.headers.get('retry-after')).toBe(retryAfter)
})

test("a backend's 401 has a challenge, which is its own where that is handed back", async () => {
  const answers = { '/a': reply(401, '', { 'www-authenticate': 'Basic realm="shop"' }) }
  const challengeOf = async (more?) =>
    (await (await routed(answers, more)).get('/things/top')).headers.get('www-authenticate')

  expect(await challengeOf()).toBe('Bearer')
  expect(await challengeOf({ upstream: { returnHeaders: ['www-authenticate'] } })).toBe('Basic realm="shop"')
})

test('the most specific route wins, and others get 404 or 405', async () => {
  const { get, post } = await routed()

  expect(await (await get('/things/top')).json()).toEqual({ a: 1 })
  expect(await (await post('/things/top', { count: 1 })).json()).toEqual({ save: { id: 'top', count: 1 } })
  expect(await (await get('/any/thing/else')).json()).toEqual({ a: 1 })
  expect((await get('/echo', { method: 'HEAD' })).status).toBe(200)
  expect(
    await Promise.all(['/', '/numbered/x', '/graphql/x'].map(async (path) => (await (await get(path)).json()).code)),
  ).toEqual(Array(3).fill('NOT_FOUND'))
  const refused = await get('/things/1', { method: 'DELETE' })
  expect([refused.status, refused.headers.get('allow')]).toEqual([405, 'GET, HEAD, POST, PUT'])
})

test.each([
  '/any/../things/top',
  '/any/%2e%2E/things/top',
  '//things//top',
  '/things/./%74op',
  'http://weft/things/top',
])('%s is normalised before anything looks at it', async (target) => {
  const { url, logs } = await routed()

  expect((await sendRaw(url, `GET ${target}`)).body).toBe('{"a":1}')
  expect(logs.at(-1).path).toBe('/things/top')
})

test("a shared route is served by every BFF, behind the BFF's filters and its own", async () => {
  const limit = (limit) => [{ rateLimit: { limit, per: '1h' } }]
  const config = {
    routes: [{ path: '/shared', operation: 'a.graphql', pipeline: limit(3) }],
    bffs: { web: { port: 0, pipeline: limit(1) } },
  }
  const app = await routed({}, { config })
  const web = clientOf(app.urls.web)

  const statuses = []
  for (const { get } of [web, web, app, app, app]) statuses.push((await get('/shared')).status)
  expect(statuses).toEqual([200, 429, 200, 200, 429])
  expect((await web.get('/echo')).status).toBe(404)
})

test('a route whose operation does not fit the schema fails the check, but only warns the server', async () => {
  const stale = { ...files, 'a.graphql': '{\n  gone\n}' }
  const { get, warnings, config } = await routed({}, { files: stale })

  expect(warnings).toEqual(['Cannot query field "gone" on type "Query". (BFF "app")'])
  expect([(await get('/things/top')).status, (await get('/echo')).status]).toEqual([503, 200])
  expect(await problemsOf({ ...stale, 'weft.yaml': config, 'schema.graphql': schema })).toEqual([
    'a.graphql:2:3: Cannot query field "gone" on type "Query". (BFF "app")',
  ])
})

test.each([
  [[{ path: '/graphql/' }], "/graphql/ is one of Weft's own paths"],
  [[{ path: 'a' }], '"path" must start with "/"'],
  [[{ path: '/a/{id}' }], 'as :name, not as {name}'],
  [[{ path: '/a/*/b' }], 'cannot add this route'],
  [[{ path: '/a/:id' }, { path: '/a/:text/' }], 'GET /a/:id at weft.yaml:'],
  [[{ path: '/a/:idd' }], 'warning: the path captures an unknown variable "idd"; did you mean "id"?'],
  [[{ path: '/a', operation: 'save.graphql', methods: 'get' }], 'a mutation cannot run on GET'],
  [[{ path: '/a', operation: 'ecko.graphql' }], 'no such file; did you mean "echo.graphql"?'],
  [[{ path: '/a', operation: 'schema.graphql' }], 'a route runs one operation, and this file has none'],
])('the routes %j are reported', async (written, problem) => {
  const routes = written.map((route) => ({ operation: 'echo.graphql', ...route }))
  const config = {
    upstreams: { api: { rest: 'http://127.0.0.1:1' } },
    schema: 'schema.graphql',
    bffs: { web: { port: 0, routes } },
  }

  expect(await problemsOf({ ...files, 'weft.yaml': config, 'schema.graphql': schema })).toEqual([
    expect.stringContaining(problem),
  ])
})
