import { expect, test } from 'vitest'
import { inTurn, reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { problemsOfSchema } from '../support/project.ts'
import { AUTH, bearer } from '../support/tokens.ts'

const resolving = (body, routes = {}, more = {}) =>
  gatewayFor('type Query { a: JSON, ok: Int }', routes, {
    resolvers: `import { GraphQLError } from 'graphql'
      export default { Query: { ok: (): number => 1, a: ${body} } }`,
    ...more,
  })

test("rest() passes through the upstream's whole stack, and knows the caller", async () => {
  const { query, calls, requests } = await resolving(
    `(_, __, { rest, auth }) => Promise.all([1, 2].map(() => rest('api', { path: '/eta now', query: { user: auth.sub } })))`,
    { '/eta%20now': inTurn(reply(503), { days: 2 }) },
    { upstream: { headers: { 'x-user': '${auth.sub}' } }, config: { pipeline: [AUTH] } },
  )

  expect(await query('{ a }', {}, await bearer({ sub: 'u1' }))).toEqual({ data: { a: [{ days: 2 }, { days: 2 }] } })
  expect(calls).toEqual(['GET /eta%20now?user=u1', 'GET /eta%20now?user=u1'])
  expect(requests[1].headers['x-user']).toBe('u1')
})

test('grpc() makes an rpc', async () => {
  const proto = 'syntax = "proto3"; service S { rpc Double(N) returns (N); } message N { int32 n = 1; }'
  const rpc = await startGrpcBackend(proto, { Double: ({ n }) => ({ n: n * 2 }) })
  const config = { upstreams: { rpc: rpc.upstream } }
  const { query } = await resolving(`(_, __, { grpc }) => grpc('rpc', 'S/Double', { n: 4 })`, {}, { config })

  expect(await query('{ a }')).toEqual({ data: { a: { n: 8 } } })
})

test('loader() batches across parents, for one request', async () => {
  const { queryBothWays, calls } = await gatewayFor(
    'type Query { items: [Item] @rest(upstream: "api", path: "/items") } type Item { name: String }',
    { '/items': [{ id: 1 }, { id: 2 }, { id: '1' }], '/names': rowsFor((id) => `n${id}`) },
    {
      resolvers: `export default { Item: {
        name: ({ id }, _, { loader, rest }) => loader('names', (id) => rest('api', { path: '/names', query: { id } })).load(id),
      } }`,
    },
  )

  expect((await queryBothWays('{ items { name } }')).data.items).toEqual([
    { name: 'n1' },
    { name: 'n2' },
    { name: 'n1' },
  ])
  expect(calls).toEqual(Array(3).fill(['GET /items', 'GET /names?id=1&id=2']).flat())
})

test('a write from a mutation is sent once', async () => {
  const { query, calls } = await gatewayFor(
    'type Mutation { a: JSON }',
    { '/': reply(503) },
    {
      resolvers: `export default { Mutation: { a: (_, __, { rest }) => rest('api', { method: 'post', path: '/', body: {} }) } }`,
    },
  )

  expect(codesOf(await query('mutation { a }'))).toEqual(['a UPSTREAM_ERROR'])
  expect(calls).toEqual(['POST /'])
})

test.each([
  ['throws', `() => { throw new TypeError('db password') }`],
  ['rejects with text', `() => Promise.reject('db password')`],
  ['returns an error', `() => new Error('db password')`],
  ['names no upstream', `(_, __, { rest }) => rest('db password', { path: '/' })`],
])('a resolver that %s is masked, logged, and costs only its field', async (_name, body) => {
  const { queryBothWays, logs } = await resolving(body)

  expect(await queryBothWays('{ a ok }')).toEqual({
    data: { a: null, ok: 1 },
    errors: [
      {
        message: 'Internal error.',
        locations: [{ line: 1, column: 3 }],
        path: ['a'],
        extensions: { code: 'INTERNAL' },
      },
    ],
  })
  expect(logs.find(({ level }) => level === 'error').err.message).toContain('db password')
})

test('a GraphQLError reaches the client, and cannot set the status', async () => {
  const { post } = await resolving(
    `() => { throw new GraphQLError('Sold out.', { extensions: { code: 'SOLD_OUT', http: { status: 418 } } }) }`,
  )

  const response = await post('/graphql', { query: '{ a }' }, { headers: { accept: 'text/html, application/json' } })
  expect(response.status).toBe(200)
  expect((await response.json()).errors[0]).toEqual(
    expect.objectContaining({ message: 'Sold out.', extensions: { code: 'SOLD_OUT' } }),
  )
})

test('a resolver that never answers ends at the deadline, and its signal says so', async () => {
  const { query } = await resolving(
    `(_, __, { signal }) => globalThis.wasAborted ?? new Promise(() => signal.addEventListener('abort', () => { globalThis.wasAborted = true }))`,
    {},
    { bff: { deadline: '300ms' } },
  )

  const result = await query('{ a ok }')
  expect([result.data, codesOf(result)]).toEqual([{ a: null, ok: 1 }, ['a UPSTREAM_TIMEOUT']])
  expect((await query('{ a }')).data.a).toBe(true)
})

test('a path cannot climb out of its upstream', async () => {
  const { query, calls } = await resolving(
    `(_, __, { rest }) => rest('api', { path: '/users/' + encodeURIComponent('..') })`,
  )

  expect(codesOf(await query('{ a }'))).toEqual(['a BAD_USER_INPUT'])
  expect(calls).toEqual([])
})

test('a resolver map can define scalars, enum values and the member of a union', async () => {
  const { queryBothWays } = await gatewayFor(
    `scalar Shout
    enum Size { SMALL LARGE }
    union Pet = Cat | Dog
    type Cat { says(what: Shout = "meow"): Shout } type Dog { size(at: Size = LARGE): Size }
    type Query { pets: [Pet] }`,
    {},
    {
      resolvers: `import { GraphQLScalarType } from 'graphql'
      export default {
        Shout: new GraphQLScalarType({ name: 'Shout', parseValue: (text) => text + '!', serialize: (text) => text.toUpperCase() }),
        Size: { SMALL: 0, LARGE: 1 },
        Pet: { __resolveType: ({ kind }) => kind.toString() },
        Query: { pets: () => [{ kind: 'Cat' }, Promise.resolve({ kind: 'Dog' }), {}] },
        Cat: { says: (_, { what }) => what },
        Dog: { size: (_, { at }) => at - 1 },
      }`,
    },
  )

  const result = await queryBothWays('{ pets { ... on Cat { says } ... on Dog { size } } }')
  expect(result.data.pets).toEqual([{ says: 'MEOW!' }, { size: 'SMALL' }, null])
  expect(result.errors).toHaveLength(1)
})

test.each([
  [
    'export default {\n  Query: {\n    totl: () => 1,\n  },\n}',
    'resolvers.ts:3:5: unknown Query resolver "totl"; did you mean "total"?',
  ],
  ['export default {\n  Qeury: {},\n}', 'resolvers.ts:2:3: unknown type "Qeury"; did you mean "Query"?'],
  ['export const resolvers = {}', 'resolvers.ts:1:1: this module needs a default export'],
  ['export default { Query: { total: 1 } }', 'resolvers.ts:1:27: Query.total must be a function'],
  [
    'export default {\n  Query: {{\n}',
    expect.stringMatching(/^resolvers\.ts:2:\d+: cannot load this module: .*Unexpected token/),
  ],
  [
    '\nthrow new Error("no database")',
    expect.stringMatching(/^resolvers\.ts:2:\d+: cannot load this module: no database$/),
  ],
])('the module %j is refused', async (code, problem) => {
  expect(
    await problemsOfSchema('type Query { total: Int }', { resolvers: 'resolvers.ts' }, { 'resolvers.ts': code }),
  ).toEqual([problem])
})
