import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { buildClientSchema, getIntrospectionQuery, getNamedType, isLeafType, isRequiredArgument } from 'graphql'
import { expect, test } from 'vitest'
import { serveRules, TRANSCODE } from '../server/transcode-support.ts'
import { socketClient, sseClient } from '../streams/clients.ts'
import { startBackend } from '../support/backend.ts'
import { startWeft, urlOf } from '../support/command.ts'
import { clientOf, codesOf, gatewayFor, startGateway } from '../support/gateway.ts'
import { ROOT, writeProject } from '../support/project.ts'
import { bearer, OPTIONAL_AUTH, SECRET } from '../support/tokens.ts'

const MOCK = { isMock: true }
const mockOf = (schema, more = {}) => gatewayFor(schema, {}, { ...more, switches: MOCK })

test('access rules, constraints and what a BFF hides still hold', async () => {
  const { query } = await mockOf(
    `type Query {
      me: String @authenticated
      pay: Int @requiresScopes(scopes: [["hr"]])
      page(size: Int @constraint(max: 5)): Int
      found: [Found]
    }
    union Found = Open | Guarded | Hidden
    type Open { id: ID }
    type Guarded @authenticated { id: ID }
    type Hidden @only(bffs: ["other"]) { id: ID }`,
    { config: { pipeline: [OPTIONAL_AUTH], bffs: { other: { profile: 'mobile', port: 0 } } } },
  )
  const membersFor = async (headers) =>
    new Set((await query('{ found { __typename } }', {}, headers)).data.found.map((one) => one?.__typename))
  const user = await bearer({ sub: '1' })

  expect(codesOf(await query('{ me page(size: 6) }'))).toEqual(['me UNAUTHENTICATED', 'page BAD_USER_INPUT'])
  expect(codesOf(await query('{ me pay }', {}, user))).toEqual(['pay FORBIDDEN'])
  expect(await membersFor({})).toEqual(new Set(['Open', undefined]))
  expect(await membersFor(user)).toEqual(new Set(['Open', 'Guarded']))
})

test('a subscription sends the same series of events to every client', async () => {
  const { url } = await mockOf('type Query { a: Int }  type Subscription { scan: Scan! }  type Scan { id: ID! }')

  const [overSocket, overSse] = await Promise.all(
    [socketClient(url), sseClient(url)].map((client) => client.run('subscription { scan { id } }').received(2)),
  )

  expect(overSocket.slice(0, 2)).toEqual(overSse.slice(0, 2))
  expect(overSocket[0].data.scan.id).not.toBe(overSocket[1].data.scan.id)
})

test('a transcode route is refused, and calls nothing', async () => {
  const { upstream, calls } = await serveRules({
    Get: 'get: "/thing"',
    Watch: ['(Part) returns (stream Part)', 'get: "/watch"'],
  })
  const { get } = await mockOf('type Query { a: Int }', {
    config: { upstreams: { rpc: upstream }, routes: [TRANSCODE] },
  })

  for (const path of ['/thing', '/watch']) {
    const response = await get(path)
    expect([response.status, await response.text()]).toEqual([503, expect.stringContaining('under --mock')])
  }
  expect(calls).toEqual([])
})

test('only what a call would use may be missing from the environment', async () => {
  const upstream = { rest: `\${env.WEFT_UNSET_URL}`, headers: { key: `\${env.WEFT_UNSET_KEY}` } }
  const pipeline = [{ auth: { jwt: { secret: `\${env.WEFT_UNSET_SECRET}` } } }]
  const schema = 'type Query { a: Int @example(value: 4) @rest(upstream: "api", path: "/a") }'

  expect(await (await mockOf(schema, { upstream })).query('{ a }')).toEqual({ data: { a: 4 } })
  await expect(mockOf(schema, { config: { pipeline } })).rejects.toThrow('WEFT_UNSET_SECRET is not set')
})

test('no upstream is asked for its description, and the last good one is used where there is one', async () => {
  const reply = { description: '', content: { 'application/json': { schema: { type: 'string' }, example: 'Hello' } } }
  const paths = { '/motd': { get: { operationId: 'motd', responses: { 200: reply } } } }
  const backend = await startBackend({
    '/spec.json': { openapi: '3.1.0', info: { title: 'Notes', version: '1' }, paths },
    'POST /graphql': { data: { _service: { sdl: 'type Query { stars: Int }' } } },
  })
  const upstreams = {
    notes: { rest: backend.url, openapi: `${backend.url}/spec.json`, expose: ['*'] },
    reviews: { graphql: `${backend.url}/graphql` },
  }
  const folder = writeProject({
    'weft.yaml': { upstreams, bffs: { mobile: { port: 0, routes: [{ path: '/home', operation: 'home.graphql' }] } } },
    'home.graphql': '{ motd stars }',
  })
  const start = (switches) => startGateway(join(folder, 'weft.yaml'), switches)
  const leftOut = '--mock asks no upstream; it is left out until it has an "sdl", "openapi" or "proto" file'

  const first = await start(MOCK)
  expect(first.warnings).toContain(`cannot get the description of "notes": ${leftOut}`)
  expect(first.warnings).toContain(`cannot get the SDL of "reviews": ${leftOut}`)
  expect((await fetch(`${first.urls.mobile}/home`)).status).toBe(503)
  await first.gateway.close()
  expect(backend.calls).toEqual([])

  await (await start({})).gateway.close()
  const callsOfRealStart = [...backend.calls]
  const second = await start(MOCK)
  await second.gateway.reload()
  expect(await (await fetch(`${second.urls.mobile}/home`)).json()).toEqual({ motd: 'Hello', stars: expect.any(Number) })
  expect(second.warnings[0]).toContain('its last good one is used')
  expect(backend.calls).toEqual(callsOfRealStart)
})

test('weft serve --mock runs the example shop, with its subgraph and gRPC fields, and calls nothing', async () => {
  const backend = await startBackend({})
  const names = ['USERS', 'ORDERS', 'CATALOG', 'NOTIFICATIONS', 'INVENTORY', 'TRACKING', 'REVIEWS']
  const urls = Object.fromEntries(names.map((name) => [`SHOP_${name}_URL`, backend.url]))
  const env = { ...urls, SHOP_JWT_SECRET: SECRET, SHOP_MOBILE_PORT: '0', SHOP_WEB_PORT: '0' }
  const running = startWeft(['serve', '--mock'], { cwd: join(ROOT, 'examples/shop'), env })
  const { get } = clientOf(await urlOf(running, 'web'))
  const headers = await bearer({ sub: '1', iss: 'shop-demo', aud: 'shop' })

  const dashboard = await (await get('/web/dashboard?limit=2', { headers })).json()

  expect(Object.keys(dashboard)).toEqual(['me', 'orders', 'unreadCount', 'notifications'])
  expect(dashboard.orders).toHaveLength(2)
  expect(dashboard.orders[0].items[0].product).toMatchObject({
    stock: { available: expect.any(Boolean) },
    reviews: [{ stars: expect.any(Number) }],
  })
  expect((await get('/web/dashboard')).status).toBe(401)
  expect(running.output.stderr).toContain('This is a mock')
  expect(backend.calls).toEqual([])
})

const CORPUS = join(ROOT, '../shared/corpus/openapi')
const documents = existsSync(CORPUS)
  ? readdirSync(CORPUS).filter((name) => /^(adyen|museum|pet|prefect)/.test(name))
  : []

test.skipIf(documents.length === 0)('the queries of public OpenAPI documents answer without an error', async () => {
  const isFree = ({ args }) => !args.some(isRequiredArgument)
  function selectionOf({ name, type }, depth) {
    const named = getNamedType(type)
    if (isLeafType(named)) return name
    const inner = depth > 0 ? Object.values(named.getFields?.() ?? {}).filter(isFree) : []
    return `${name} { __typename ${inner.map((field) => selectionOf(field, depth - 1)).join(' ')} }`
  }

  for (const name of documents) {
    const upstream = { openapi: join(CORPUS, name), expose: ['*'] }
    const { query, calls } = await mockOf('extend type Query { own: Int }', { upstream })
    const schema = buildClientSchema((await query(getIntrospectionQuery())).data)
    const fields = Object.values(schema.getQueryType().getFields()).filter(isFree)

    expect(fields.length).toBeGreaterThan(1)
    for (const field of fields)
      expect(await query(`{ ${selectionOf(field, 2)} }`)).toEqual({ data: { [field.name]: expect.anything() } })
    expect(calls).toEqual([])
  }
})
