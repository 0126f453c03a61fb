import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { startShop } from '../admin/support.ts'
import { bareSocket, eventually } from '../streams/clients.ts'
import { tickingGateway } from '../streams/sources.ts'
import { clientOf, codesOf, gatewayFor, startGateway } from '../support/gateway.ts'
import { problemsOfSchema, writeFiles } from '../support/project.ts'
import { hasRedis, soon, startRedis } from '../support/redis.ts'
import { AUTH, bearer } from '../support/tokens.ts'

const SCHEMA = `
  type Query {
    user(id: ID = 1): User @rest(upstream: "api", path: "/user", query: { id: "\${args.id}" })
      @cache(ttl: "1h", scope: PUBLIC)
    dear: String @rest(upstream: "api", path: "/dear") @cost(weight: 40)
    secret: String @rest(upstream: "api", path: "/secret")
  }
  type Mutation { rename: User @rest(upstream: "api", method: POST, path: "/user") }
  type User { id: ID, name: String }`
const ROUTES = { '/user': { id: '1', name: 'Ada' }, '/dear': 'gold', '/secret': 'hidden' }

const hashOf = (text, algorithm = 'sha256') => createHash(algorithm).update(text).digest('hex')
const byHash = (sha256Hash) => ({ extensions: { persistedQuery: { version: 1, sha256Hash } } })
const searchOf = (params) =>
  new URLSearchParams(Object.entries(params).map(([k, v]) => [k, typeof v === 'string' ? v : JSON.stringify(v)]))

const NAME = 'query Name { user { name } }'
const ID = 'query Id { user { id } }'
const CARD = '# The card.\nquery Card { user { ...Parts } }\n'
const SECRET = '{ secret }'
const ADA = { data: { user: { name: 'Ada' } } }
const FILES = {
  'app/apollo.json': {
    format: 'apollo-persisted-query-manifest',
    version: 1,
    operations: [{ id: hashOf(NAME), name: 'Name', type: 'query', body: NAME }],
  },
  'app/relay.json': {
    [hashOf(ID, 'sha1')]: ID,
    'sha256:dear': 'query Dear { dear }',
    rename: 'mutation Rename { rename { id } }',
    both: 'query A { user { id } } query B { user { name } }',
  },
  'app/card.graphql': CARD,
  'app/parts.graphql': 'fragment Parts on User { name }',
  'secret.graphql': SECRET,
}

async function shipping(bff = {}, config = {}) {
  const gateway = await gatewayFor(SCHEMA, ROUTES, { bff: { operations: 'app/*', ...bff }, files: FILES, config })
  const ask = async (params, headers?) => (await gateway.post('/graphql', params, { headers })).json()
  return { ...gateway, ask }
}

/** Each way to send parameters, giving the first result. */
async function transportsOf({ url, get, post }) {
  const socket = await bareSocket(url)
  const streamed = (accept) => async (params) => {
    const text = await (await post('/graphql', params, { headers: { accept } })).text()
    return JSON.parse(/\{.*\}/.exec(text)[0])
  }
  return Object.entries({
    POST: streamed('application/json'),
    'POST through Yoga': streamed('text/html, application/json'),
    SSE: streamed('text/event-stream'),
    multipart: streamed('multipart/mixed'),
    GET: async (params) => (await get(`/graphql?${searchOf(params)}`)).json(),
    async WebSocket(payload) {
      const id = `op${socket.texts.length}`
      const answer = () => socket.messages().find((message) => message.id === id)
      socket.send({ id, type: 'subscribe', payload })
      await eventually(answer).toBeDefined()
      return answer().type === 'error' ? { errors: answer().payload } : answer().payload
    },
  })
}

describe('shipped operations', () => {
  test('run by any of their ids, on every transport', async () => {
    for (const [transport, send] of await transportsOf(await shipping())) {
      for (const params of [
        byHash(hashOf(NAME)),
        { documentId: hashOf(NAME) },
        { documentId: `sha256:${hashOf(NAME)}`, query: '' },
        { documentId: `sha256:${hashOf(CARD)}` },
        { documentId: 'both', operationName: 'B' },
      ])
        expect(await send(params), transport).toEqual(ADA)
      for (const params of [{ doc_id: hashOf(ID, 'sha1') }, { id: hashOf(ID, 'sha1') }, byHash(hashOf(ID))])
        expect(await send(params), transport).toEqual({ data: { user: { id: '1' } } })
      expect(await send({ documentId: 'dear' }), transport).toEqual({ data: { dear: 'gold' } })
      expect(codesOf(await send({ documentId: '__proto__' })), transport).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
    }
  })

  test('stream: a subscription and @defer', async () => {
    const manifest = { ticks: 'subscription { ticks { n } }', later: '{ __typename ... @defer { hello } }' }
    const bff = { operations: 'app.json', persistedOnly: true }
    const { get, post, ticker } = await tickingGateway('code', { bff, files: { 'app.json': manifest } })

    const events = await get('/graphql?documentId=ticks', { headers: { accept: 'text/event-stream' } })
    await ticker.send({ n: 7 })
    await ticker.end()
    expect(await events.text()).toContain('data: {"data":{"ticks":{"n":7}}}')
    const parts = await post('/graphql', { documentId: 'later' }, { headers: { accept: 'multipart/mixed' } })
    expect(await parts.text()).toMatch(/"hasNext":true.*"incremental".*"hello":"Hello"/s)
  })

  test('keep the rules of a text: no mutation by GET, and parameters of the right types', async () => {
    const { get, post, calls } = await shipping()
    expect((await get('/graphql?documentId=rename')).status).toBe(405)
    for (const params of [{ documentId: 7 }, { documentId: 'dear', variables: 'x' }, [{ documentId: 'dear' }]])
      expect((await post('/graphql', params)).status, JSON.stringify(params)).toBe(400)
    expect(calls).toEqual([])
  })

  test('are cached, priced and logged by name', async () => {
    const pipeline = [{ rateLimit: { limit: 1000, per: '1h', count: 'cost' } }, 'cache']
    const { post, ask, logs } = await shipping({ pipeline, limits: { cost: 60 } })
    const headerOf = async (params, name) => (await post('/graphql', params)).headers.get(name)
    const left = async (params) => Number(await headerOf(params, 'ratelimit-remaining'))

    expect(await headerOf(byHash(hashOf(NAME)), 'x-cache-status')).toBe('MISS')
    expect(await headerOf(byHash(hashOf(NAME)), 'x-cache-status')).toBe('HIT')
    expect(await ask(byHash(hashOf(ID)))).toEqual({ data: { user: { id: '1' } } })
    expect(logs.filter(({ msg }) => msg === 'request').map(({ operation }) => operation)).toEqual([
      'Name',
      'Name',
      'Id',
    ])

    const query = '{ dear }'
    const registered = await left({ query, ...byHash(hashOf(query)) })
    expect([await left(byHash(hashOf(query))), await left({ documentId: 'dear' })]).toEqual([
      registered - 40,
      registered - 80,
    ])
    const twice = '{ a: dear b: dear }'
    await ask({ query: twice, ...byHash(hashOf(twice)) })
    expect(codesOf(await ask(byHash(hashOf(twice))))).toEqual(['LIMIT_EXCEEDED'])
  })
})

describe('automatic persisted queries', () => {
  test('are asked for, registered and found, on every transport', async () => {
    for (const [at, [transport, send]] of (await transportsOf(await shipping())).entries()) {
      const query = `query Q${at} { user { name } }`
      expect(await send(byHash(hashOf(query))), transport).toEqual({
        errors: [{ message: 'PersistedQueryNotFound', extensions: { code: 'PERSISTED_QUERY_NOT_FOUND' } }],
        ...(['SSE', 'multipart'].includes(transport) && { hasNext: false }),
      })
      expect(await send({ query, ...byHash(hashOf(query)) }), transport).toEqual(ADA)
      expect(await send(byHash(hashOf(query))), transport).toEqual(ADA)
    }
  })

  test('register nothing with a wrong hash, an invalid or huge text, or a refused caller', async () => {
    const pipeline = [{ rateLimit: { limit: 1000, per: '1h', count: 'cost' } }, AUTH]
    const { ask, post } = await shipping({ pipeline })
    const user = await bearer({ sub: 'ada' })
    const [invalid, huge] = ['{ nope }', `{ __typename }${' '.repeat(100_000)}`]
    const register = async (query, hash, headers?) => codesOf(await ask({ query, ...byHash(hash) }, headers))

    expect(await register(SECRET, hashOf('{ dear }'), user)).toEqual(['PERSISTED_QUERY_HASH_MISMATCH'])
    expect(await register(invalid, hashOf(invalid), user)).toEqual(['GRAPHQL_VALIDATION_FAILED'])
    expect(await register(huge, hashOf(huge), user)).toEqual([])
    expect(await register(SECRET, hashOf(SECRET))).toEqual(['UNAUTHENTICATED'])
    for (const text of ['{ dear }', invalid, huge, SECRET]) {
      const headers = { ...user, accept: 'application/graphql-response+json' }
      const reply = await post('/graphql', byHash(hashOf(text)), { headers })
      expect([reply.status, reply.headers.get('cache-control')]).toEqual([200, 'no-store'])
      expect(codesOf(await reply.json())).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
    }
    // A text under a shipped id runs, and does not take its place.
    expect(await register(SECRET, hashOf(NAME), user)).toEqual([])
    expect(await ask(byHash(hashOf(NAME)), user)).toEqual(ADA)
    const later = { extensions: { persistedQuery: { version: 2, sha256Hash: hashOf(NAME) } } }
    expect(codesOf(await ask(later, user))).toEqual(['BAD_REQUEST'])
  })

  test.skipIf(!hasRedis)('reach other replicas, up to a budget, and none that has persistedOnly', async () => {
    const redis = await startRedis()
    const { ask, folder, config } = await shipping({}, { store: redis.url })
    writeFiles(folder, { 'strict.yaml': { ...config, bffs: { app: { ...config.bffs.app, persistedOnly: true } } } })
    const replicaOf = async (file) => clientOf((await startGateway(join(folder, file))).urls.app)
    const [other, strict] = [await replicaOf('weft.yaml'), await replicaOf('strict.yaml')]
    const codesAt = async ({ post }, text) => codesOf(await (await post('/graphql', byHash(hashOf(text)))).json())

    await ask({ query: SECRET, ...byHash(hashOf(SECRET)) })
    await soon(async () => expect(await codesAt(other, SECRET)).toEqual([]))
    expect(await codesAt(strict, SECRET)).toEqual(['PERSISTED_QUERY_NOT_FOUND'])

    const flood = Array.from({ length: 165 }, (_, at) => `query Q${at} { __typename } #`.padEnd(99_700, '.'))
    for (const query of flood) await ask({ query, ...byHash(hashOf(query)) })
    expect(await codesAt(other, flood[150])).toEqual([])
    expect(await codesAt(other, flood[164])).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
    expect(codesOf(await ask(byHash(hashOf(flood[164]))))).toEqual([])
  })
})

describe('persistedOnly', () => {
  test('refuses every other text on every transport, and registers none', async () => {
    const routes = [{ path: '/secret', operation: 'secret.graphql' }]
    const gateway = await shipping({ persistedOnly: true, routes })
    for (const [transport, send] of await transportsOf(gateway)) {
      for (const params of [
        { query: SECRET },
        { query: SECRET, ...byHash(hashOf(SECRET)) },
        { query: SECRET, ...byHash(hashOf(NAME)) },
        { query: SECRET, documentId: 'dear' },
        { query: '{ __schema { types { name } } }' },
        { query: 'query Name { user { name } secrt }' },
        { query: 'query Name { user(id: 2) { name } }' },
        { query: `${NAME} query Other ${SECRET}`, operationName: 'Name' },
        { query: `${NAME} fragment Probe on Query { secrt }` },
        { query: 'query Card { user { ...Parts } } fragment Parts on User { id }' },
        { query: 'query Card { user { ...Parts } } fragment Parts on User { id } fragment Parts on User { name }' },
      ])
        expect(codesOf(await send(params)), `${transport} ${params.query}`).toEqual(['QUERY_NOT_IN_SAFELIST'])
      expect(codesOf(await send(byHash(hashOf(SECRET)))), transport).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
    }
    const bare = await gateway.post('/graphql', SECRET, { headers: { 'content-type': 'application/graphql' } })
    expect(codesOf(await bare.json())).toEqual(['QUERY_NOT_IN_SAFELIST'])
    expect((await gateway.post('/graphql', [{ query: NAME }, { query: SECRET }])).status).toBe(400)
    expect(gateway.calls).toEqual([])
    expect(await (await gateway.get('/secret')).json()).toEqual({ secret: 'hidden' })
  })

  test("takes a shipped text in any layout, and with a client's __typename", async () => {
    const { query } = await shipping({ persistedOnly: true })
    expect(await query('query Name {\r\n  user { name, } # mine\r\n}')).toEqual(ADA)
    expect(
      await query('fragment Parts on User { __typename name } query Card { user { ...Parts __typename } }'),
    ).toEqual({
      data: { user: { __typename: 'User', name: 'Ada' } },
    })
  })
})

describe('manifests', () => {
  const problemsOf = (manifest, more = {}) =>
    problemsOfSchema(SCHEMA, { bffs: { mobile: { port: 0, operations: '*.json' } } }, { 'a.json': manifest, ...more })

  test.each([
    [{ one: NAME, two: 'query Old { user { nick } }' }, /^a.json:3:3: Cannot query field "nick".*operation "Old"/],
    [{ one: 'query {' }, /^a.json:2:3: Syntax Error.*the document "one"/],
    [{ one: 'fragment F on User { id }' }, /^a.json:2:3: the document "one" has no operation/],
    [{ one: `${NAME} fragment F on User { id }` }, /^a.json:2:3: Fragment "F" is never used/],
    [{ name: 'shop', scripts: {} }, /^a.json:1:1: this is no manifest/],
    ['', /^a.json:1:1: this is no manifest/],
    ['{ "one": "{ dear }"\n"two": 2 }', /^a.json:2:1: this is not valid JSON/],
    [{ ...FILES['app/apollo.json'], version: 2 }, /^a.json:3:3: Weft reads version 1/],
    [
      { ...FILES['app/apollo.json'], operations: [{ id: 'x' }] },
      /^a.json:5:5: an operation needs an "id" and a "body"/,
    ],
  ])('a mistake fails the check at its place: %j', async (manifest, problem) => {
    expect(await problemsOf(manifest)).toEqual([expect.stringMatching(problem)])
  })

  test('two may share an id only for the same text, however they are saved', async () => {
    const saved = (text) => ({ 'b.json': Buffer.from(`\ufeff{\r\n"one": "${text}"\r\n}`, 'utf16le') })
    expect(await problemsOf({ one: NAME }, saved(NAME))).toEqual([])
    expect(await problemsOf({ one: NAME }, saved(ID))).toEqual([
      'b.json:2:1: the id "one" stands for another document at a.json:2:3',
    ])
  })

  test('a publish that breaks one of their operations is refused', async () => {
    const files = { 'app.json': '{"a":"query Ads { ads }","b":"{ product { name } }"}' }
    const { admin, service } = await startShop({ bff: { operations: 'app.json' }, files })
    await admin.publish(service('ads'))
    const changed = (field) => service('ads', { sdl: `type Query { ${field} @rest(upstream: "ads", path: "/") }` })
    expect(await admin.refusalOf(changed('banner: String'))).toMatch(/app.json:1:2: Cannot query field "ads".*"Ads"/)
    expect(await admin.refusalOf(changed('ads: Int'))).toMatch(
      /app.json:1:2: Query.ads would change from String to Int/,
    )
  })
})
