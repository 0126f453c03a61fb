import { GraphQLError } from 'graphql'
import { describe, expect, test } from 'vitest'
import { reply, startBackend } from '../support/backend.ts'
import { federated, PATHS } from '../support/federated.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { plain, startSubgraph, stitching } from '../support/subgraph.ts'

const local = `
  type Query { plants: [Plant] @rest(upstream: "api", path: "/plants") }
  type Plant @key(fields: "id") @rest(upstream: "api", path: "/plants/\${parent.id}") { id: ID!, name: String }`
const routes = {
  '/plants': [1, 2, 1].map((id) => ({ id, name: `Plant ${id}` })),
  '/plants/7': { id: 7, name: 'Plant 7' },
}

const priced = (id) => ({ id, price: id * 10 })
const KEY = '@key(selectionSet: "{ id }")'

describe('stitching directives', () => {
  test.each([
    ['keyField', '', '_p(ids: [ID!]!): [Plant]! @merge(keyField: "id")', ({ ids }) => ids.map(priced)],
    [
      'keyArg and additionalArgs',
      '',
      '_p(factor: Int, ids: [ID!]!): [Plant]! @merge(keyField: "id", keyArg: "ids", additionalArgs: "factor: 10")',
      ({ ids, factor }) => ids.map((id) => ({ id, price: id * factor })),
    ],
    [
      '@key and an input type',
      KEY,
      '_p(keys: [Key!]!): [Plant]! @merge',
      ({ keys }) => keys.map(({ id }) => priced(id)),
    ],
    [
      'argsExpr',
      KEY,
      '_p(where: Where): [Plant]! @merge(argsExpr: "where: { keys: [[{ id: $key.id }]] }")',
      ({ where }) => where.keys.map(({ id }) => priced(id)),
    ],
    ['a field for one object', '', '_p(id: ID!): Plant @merge(keyField: "id")', ({ id }) => priced(id)],
  ])('@merge with %s joins a list in one call', async (_how, key, field, load) => {
    const prices = stitching(
      `type Plant ${key} { id: ID!, price: Int } input Key { id: ID! } input Where { keys: [Key!]! } type Query { ${field} }`,
      { Query: { _p: (_, args) => load(args) } },
    )
    const graph = await federated({ prices }, { local, routes })

    expect(await graph.query('{ plants { id: name price } }')).toEqual({
      data: { plants: [1, 2, 1].map((n) => ({ id: `Plant ${n}`, price: n * 10 })) },
    })
    expect(graph.prices.operations).toHaveLength(1)
    expect((await graph.query('{ __type(name: "Query") { fields { name } } }')).data.__type.fields).toEqual([
      { name: 'plants' },
    ])
  })

  const labels = (Plant = {}) =>
    stitching(
      `type Plant ${KEY} { id: ID!, colour: String, label: String @computed(selectionSet: "{ name }") }
      input Key { id: ID!, name: String }
      type Query { featured: Plant, _plants(keys: [Key!]!): [Plant]! @merge }`,
      {
        Query: { featured: () => ({ id: '7' }), _plants: (_, { keys }) => keys },
        Plant: { colour: () => 'green', label: ({ name }) => `${name}!`, ...Plant },
      },
    )

  test('@computed is sent what it needs, also for an object of its own service', async () => {
    const { query } = await federated({ labels: labels() }, { local, routes })

    expect((await query('{ plants { label colour } }')).data.plants[1]).toEqual({ label: 'Plant 2!', colour: 'green' })
    expect(await query('{ featured { label colour } }')).toEqual({
      data: { featured: { label: 'Plant 7!', colour: 'green' } },
    })
  })

  test('@computed fails with what it needs, and its own errors have their paths', async () => {
    const label = ({ id }) => (id === '2' ? new GraphQLError('No ink.', { extensions: { code: 'NO_INK' } }) : 'ok')
    const more = { local, routes: { ...routes, '/plants/7': reply(500) } }
    const { query } = await federated({ labels: labels({ label }) }, more)

    const result = await query('{ featured { label colour } plants { label } }')

    expect(result.data.featured).toEqual({ label: null, colour: 'green' })
    expect(codesOf(result).sort()).toEqual(['featured.label UPSTREAM_ERROR', 'plants.1.label NO_INK'])
  })

  test('two services merge by different keys, through one that has both', async () => {
    const { query } = await federated(
      {
        codes: stitching(
          `type Plant { id: ID!, code: String! } type Query {
            _byId(ids: [ID!]!): [Plant]! @merge(keyField: "id")
            _byCode(codes: [String!]!): [Plant]! @merge(keyField: "code")
          }`,
          {
            Query: {
              _byId: (_, { ids }) => ids.map((id) => ({ id, code: `c${id}` })),
              _byCode: (_, { codes }) => codes.map((code) => ({ id: code.slice(1), code })),
            },
          },
        ),
        beds: stitching(
          `type Plant { code: String!, bed: String }
          type Query { newest: Plant, _beds(codes: [String!]!): [Plant]! @merge(keyField: "code") }`,
          {
            Query: { newest: () => ({ code: 'c7' }), _beds: (_, { codes }) => codes.map((code) => ({ code })) },
            Plant: { bed: ({ code }) => `Bed ${code}` },
          },
        ),
      },
      { local, routes },
    )

    const { data } = await query('{ plants { bed } newest { name } }')

    expect([data.plants[1], data.newest]).toEqual([{ bed: 'Bed c2' }, { name: 'Plant 7' }])
  })

  test('@canonical says whose description counts, and who answers a root field that two have', async () => {
    const service = (name, mark) =>
      stitching(
        `"As ${name} has it." type Bed ${mark} { id: ID!, "The size of ${name}." size: Int }
        type Query { owner: String ${mark}, bed(id: ID!): Bed @merge(keyField: "id") }`,
        { Query: { owner: () => name } },
      )
    const { query } = await federated({ a: service('a', ''), b: service('b', '@canonical'), c: service('c', '') })

    expect((await query('{ owner }')).data).toEqual({ owner: 'b' })
    expect((await query('{ __type(name: "Bed") { description fields { description } } }')).data.__type).toEqual({
      description: 'As b has it.',
      fields: [{ description: null }, { description: 'The size of b.' }],
    })
  })
})

describe.each(PATHS)('a plain service, %s', (_path, switches) => {
  const SDL = `
    "What the sky does." type Weather { sky: Sky, degrees: Int @deprecated(reason: "Too vague.") }
    enum Sky { CLEAR, GREY }
    input Place @oneOf { city: String, zip: Int }
    type Query { weather(at: Place!): Weather }
    type Mutation { report(sky: Sky = GREY): Sky }`
  const weather = () =>
    plain(SDL, { Query: { weather: () => ({ sky: 'CLEAR', degrees: 20 }) }, Mutation: { report: (_, { sky }) => sky } })
  const SCREEN = '{ weather(at: { city: "Oslo" }) { sky } }'
  const CLEAR = { data: { weather: { sky: 'CLEAR' } } }

  test('is found by introspection, with its descriptions, deprecations, defaults and @oneOf', async () => {
    const { query } = await federated({ weather: weather() }, { switches })

    expect(await query(SCREEN)).toEqual(CLEAR)
    expect(await query('mutation { report }')).toEqual({ data: { report: 'GREY' } })
    expect(codesOf(await query('{ weather(at: { city: "Oslo", zip: 1 }) { sky } }'))).toEqual([
      'GRAPHQL_VALIDATION_FAILED',
    ])
    const { data } = await query('{ __type(name: "Weather") { description fields { name } } }')
    expect(data.__type).toEqual({ description: 'What the sky does.', fields: [{ name: 'sky' }] })
  })

  test('is not asked for its SDL where a file has it', async () => {
    const { upstream, requests } = await startSubgraph(weather())
    const config = { upstreams: { weather: { ...upstream, sdl: 'weather.graphql' } } }
    const files = { 'weather.graphql': `\uFEFF${SDL.replaceAll('\n', '\r\n')}` }
    const { query } = await gatewayFor(local, routes, { config, files, switches })

    expect(await query(SCREEN)).toEqual(CLEAR)
    expect(requests).toHaveLength(1)
  })

  test.each(['/v1/graphql/', '/graphql?tenant=a%20b&key=1', '/'])('is called at %s exactly', async (path) => {
    const { upstream } = await startSubgraph(weather())
    const headers = { 'content-type': 'application/json' }
    const front = await startBackend({
      '*': async ({ body }) => (await fetch(upstream.graphql, { method: 'POST', headers, body })).json(),
    })
    const config = { upstreams: { weather: { graphql: front.url + path } } }
    const { query } = await gatewayFor(local, routes, { config, switches })

    expect(await query(SCREEN)).toEqual(CLEAR)
    expect(new Set(front.calls)).toEqual(new Set([`POST ${path}`]))
  })

  test('stands beside another that has a type of the same name, and each is called once', async () => {
    const money = 'type Money { cents: Int }'
    const graph = await federated(
      {
        bank: plain(`${money} type Query { balance: Money, limit: Money }`, {
          Query: { balance: () => ({ cents: 1 }), limit: () => ({ cents: 2 }) },
        }),
        shop: plain(`schema { query: Root } ${money} type Root { total: Money }`, {
          Root: { total: () => ({ cents: 3 }) },
        }),
      },
      { switches },
    )

    expect((await graph.query('{ balance { cents } total { cents } limit { cents } }')).data).toEqual({
      balance: { cents: 1 },
      total: { cents: 3 },
      limit: { cents: 2 },
    })
    expect([graph.bank.operations.length, graph.shop.operations.length]).toEqual([1, 1])
  })

  test('may return its own Query from a mutation', async () => {
    const relay = plain('type Query { count: Int } type Mutation { add: Added } type Added { query: Query }', {
      Query: { count: () => 1 },
      Mutation: { add: () => ({ query: {} }) },
    })
    const { query } = await federated({ relay }, { local, routes, switches })

    const { data } = await query('mutation { add { query { n: count plants { name } } } }')

    expect([data.add.query.n, data.add.query.plants[0]]).toEqual([1, { name: 'Plant 1' }])
  })
})
