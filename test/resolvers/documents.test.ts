import { buildSchema, getIntrospectionQuery, graphql } from 'graphql'
import { expect, test } from 'vitest'
import { after, hang, reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const schema = `
  type Query { node(v: JSON): Node @rest(upstream: "api", method: POST, path: "/node", body: "\${args.v}") }
  type Node { id: Int, next: Node }`

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join(' ')

test.each([
  ['tokens', 10, (size) => `{ node { ${times(size - 5, () => 'id')} } }`],
  [
    'depth',
    4,
    (size) =>
      `{ node { ...F } } fragment F on Node { ${times(size - 2, () => 'next {')} id ${times(size - 2, () => '}')} }`,
  ],
  [
    'aliases',
    4,
    (size) =>
      `{ node { ...F next { ...F } ${times(size - 4, (n) => `c${n}: id`)} } } fragment F on Node { a: id b: id }`,
  ],
  ['selections', 9, (size) => `{ node { ...F ...F ${times(size - 7, () => 'id')} } } fragment F on Node { id id }`],
  ['nesting', 6, (size) => `{ node(v: ${'['.repeat(size - 2)}${']'.repeat(size - 2)}) { id } }`],
])('the limit "%s" allows its value and no more', async (name, value, documentOf) => {
  const { post, calls } = await gatewayFor(schema, { '/node': { id: 1 } }, { config: { limits: { [name]: value } } })

  expect((await (await post('/graphql', { query: documentOf(value) })).json()).errors).toBeUndefined()
  const response = await post('/graphql', { query: documentOf(value + 1) })
  expect(response.status).toBe(400)
  expect(await response.json()).toEqual({
    errors: [{ message: `The limit "${name}" of ${value} was exceeded.`, extensions: { code: 'LIMIT_EXCEEDED' } }],
  })
  expect(calls).toHaveLength(1)
})

const doubling = `${times(30, (n) => `fragment F${n} on Node { ...F${n + 1} next { ...F${n + 1} } }`)} fragment F30 on Node { id }`

test.each([
  ['30 fragments that each spread the next twice', `{ node { ...F0 } } ${doubling}`, 'LIMIT_EXCEEDED'],
  ['the same fragments, unused', `{ node { id } } ${doubling}`, 'LIMIT_EXCEEDED'],
  ['one field 5,000 times', `{ node { ${'id '.repeat(5000)} } }`, 'GRAPHQL_VALIDATION_FAILED'],
  ['half a million comments', `{ node { id } }${'#\n'.repeat(500_000)}`, 'LIMIT_EXCEEDED'],
  ['10,000 brackets', `{ node(v: ${'['.repeat(10_000)}`, 'LIMIT_EXCEEDED'],
  [
    'fragments in a cycle',
    '{ node { ...A } } fragment A on Node { ...B } fragment B on Node { ...A }',
    'GRAPHQL_VALIDATION_FAILED',
  ],
  [
    'one error with thousands of places far down',
    `${'\n'.repeat(1_000_000)}{ node(${'v: 1 '.repeat(4000)}) { id } }`,
    'GRAPHQL_VALIDATION_FAILED',
  ],
])('%s is refused', async (_name, document, code) => {
  const { query, calls } = await gatewayFor(schema, { '/node': { id: 1 } })

  expect(codesOf(await query(document))[0]).toBe(code)
  expect(await query('{ node { id } }')).toEqual({ data: { node: { id: 1 } } })
  expect(calls).toHaveLength(1)
})

test('variables with 10,000 brackets are refused, by POST and by GET', async () => {
  const { post, get } = await gatewayFor(schema)
  const variables = `{"v":${'['.repeat(10_000)}${']'.repeat(10_000)}}`

  for (const response of [
    await post('/graphql', `{"query":"{a}","variables":${variables}}`),
    await get(`/graphql?query={a}&variables=${variables}`),
  ]) {
    expect([response.status, codesOf(await response.json())]).toEqual([400, ['LIMIT_EXCEEDED']])
  }
})

test('errors have their usual codes and their places', async () => {
  const { query } = await gatewayFor(schema)

  expect((await query('{\n  node {')).errors).toMatchObject([
    { locations: [{ line: 2, column: 9 }], extensions: { code: 'GRAPHQL_PARSE_FAILED' } },
  ])
  expect((await query('{\n  nod }')).errors).toEqual([
    {
      message: 'Cannot query field "nod" on type "Query". Did you mean "node"?',
      locations: [{ line: 2, column: 3 }],
      extensions: { code: 'GRAPHQL_VALIDATION_FAILED' },
    },
  ])
  expect(codesOf(await query('mutation { a }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
  expect(codesOf(await query('query($a: Boolean!) { node @skip(if: $a) { id } }', { a: 1 }))).toEqual([
    'BAD_USER_INPUT',
  ])
})

test('operationName picks an operation', async () => {
  const { post } = await gatewayFor(schema, { '/node': { id: 1 } })
  const query = 'query A { a: node { ...F } } query B { b: __typename } fragment F on Node { id }'
  const run = async (operationName) => (await post('/graphql', { query, operationName })).json()

  for (let round = 0; round < 3; round++) {
    expect([await run('A'), await run('B')]).toEqual([{ data: { a: { id: 1 } } }, { data: { b: 'Query' } }])
  }
  expect([codesOf(await run('C')), codesOf(await run(null))]).toEqual([
    ['OPERATION_RESOLUTION_FAILURE'],
    ['OPERATION_RESOLUTION_FAILURE'],
  ])
})

test('introspection: false also keeps names out of suggestions', async () => {
  const open = await gatewayFor(schema)
  const closed = await gatewayFor(schema, {}, { bff: { introspection: false } })

  const { types } = (await open.queryBothWays(getIntrospectionQuery())).data.__schema
  expect(
    types
      .map(({ name }) => name)
      .filter((name) => !name.startsWith('__'))
      .sort(),
  ).toEqual(['Boolean', 'Int', 'JSON', 'Node', 'Query', 'String'])
  expect(await closed.query(getIntrospectionQuery())).not.toHaveProperty('data')
  expect((await closed.query('{ nod }')).errors[0].message).not.toContain('node')
  expect(await closed.query('{ __typename }')).toEqual({ data: { __typename: 'Query' } })
})

test('a document is compiled once it has been seen a few times, and a flood of new ones is not', async () => {
  const { query, logs } = await gatewayFor(schema, { '/node': { id: 1 } }, { config: { log: { level: 'debug' } } })

  for (const alias of ['a', 'b', 'c', 'a', 'a', 'a']) await query(`{ ${alias}: node { id } }`)
  expect(logs.flatMap(({ executor }) => executor ?? [])).toEqual([
    ...Array(4).fill('interpreted'),
    'compiled',
    'compiled',
  ])
})

test.each(['__proto__', 'constructor', 'toString', 'then', 'class'])('%s is a name like any other', async (name) => {
  const hostile = `{"${name}":{"polluted":true},"id":1}`
  const { post, requests } = await gatewayFor(schema, { '/node': reply(200, hostile) })
  const source = `query ${name}($${name}: JSON) { ${name}: node(v: $${name}) { ${name}: id } }`
  const variables = `{"${name}":${hostile}}`

  const reference = await graphql({
    schema: buildSchema('scalar JSON type Query { node(v: JSON): Node } type Node { id: Int }'),
    source,
    variableValues: JSON.parse(variables),
    rootValue: { node: { id: 1 } },
  })
  for (let run = 0; run < 4; run++) {
    const response = await post('/graphql', `{"query":${JSON.stringify(source)},"variables":${variables}}`)
    expect(await response.text()).toBe(JSON.stringify(reference))
  }
  expect(requests.map(({ body }) => body)).toEqual(Array(4).fill(hostile))
  expect({}.polluted).toBeUndefined()
})

test('a field named like a property of every object is null where the upstream leaves it out', async () => {
  const { queryBothWays } = await gatewayFor(
    'type Query { cars: [Car] @rest(upstream: "api", path: "/") } type Car { constructor: String }',
    { '/': [{ constructor: 'Lotus' }, {}] },
  )

  expect(await queryBothWays('{ cars { by: constructor } }')).toEqual({
    data: { cars: [{ by: 'Lotus' }, { by: null }] },
  })
})

test('two fields whose names run together alike keep their own resolvers', async () => {
  const { queryBothWays } = await gatewayFor(
    `type Query { a: Item @rest(upstream: "api", path: "/"), b: Items @rest(upstream: "api", path: "/") }
    type Item { sid: Int @from(path: "$.x") } type Items { id: Int @from(path: "$.y") }`,
    { '/': { x: 1, y: 2 } },
  )

  expect(await queryBothWays('{ a { sid } b { id } }')).toEqual({ data: { a: { sid: 1 }, b: { id: 2 } } })
})

test('a mutation stops at a required field that failed', async () => {
  const { queryBothWays, calls } = await gatewayFor(
    `type Mutation { a: Int! @rest(upstream: "api", method: POST, path: "/a"), b: Int @rest(upstream: "api", method: POST, path: "/b") }`,
    { '/a': reply(409), '/b': 1 },
  )

  expect((await queryBothWays('mutation { a b }')).data).toBeNull()
  expect(calls).toEqual(Array(3).fill('POST /a'))
})

test('a branch that a required field cut off has that one error, whichever executor ran', async () => {
  const { queryBothWays, get } = await gatewayFor(
    `type Query {
      early: Int @rest(upstream: "api", path: "/500")
      hanging: Int @rest(upstream: "api", path: "/hang")
      refused: Int! @rest(upstream: "api", path: "/403")
      rows: [Row!] @rest(upstream: "api", path: "/rows")
    }
    type Row { id: ID! }`,
    { '/500': reply(500), '/hang': hang, '/403': after(30, reply(403)), '/rows': [{}, {}] },
    {
      bff: { deadline: '300ms', routes: [{ path: '/a', operation: 'a.graphql' }] },
      upstream: { breaker: false },
      files: { 'a.graphql': '{ early hanging refused }' },
    },
  )

  expect(codesOf(await queryBothWays('{ early hanging refused }'))).toEqual(['refused FORBIDDEN'])
  expect(codesOf(await queryBothWays('{ rows { id } early }'))).toEqual([
    'rows.0.id UPSTREAM_BAD_RESPONSE',
    'early UPSTREAM_ERROR',
  ])
  expect((await get('/a')).status).toBe(403)
})

test('null for a required argument is the same error in both executors', async () => {
  const { queryBothWays } = await gatewayFor(
    'type Query { a(n: Int!): Int @rest(upstream: "api", path: "/${args.n}") }',
  )

  expect(codesOf(await queryBothWays('query($n: Int = 1) { a(n: $n) }', { n: null }))).toEqual(['a BAD_USER_INPUT'])
})
