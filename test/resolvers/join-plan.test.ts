import { expect, test, vi } from 'vitest'
import { hang, reply, rowsFor } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { OPTIONAL_AUTH } from '../support/tokens.ts'

const join = (path, key = 'id', more = '') =>
  `@rest(upstream: "api", path: "${path}", query: { id: "\${keys}" }, batch: { key: "\${parent.${key}}" ${more} })`

const schema = `
  type Query {
    rows: [Row] @rest(upstream: "api", path: "/rows")
    mixed: [Any] @rest(upstream: "api", path: "/mixed")
    coded: JSON
  }
  type Mutation { touch: [Row] @rest(upstream: "api", method: POST, path: "/rows") }
  union Any = Row | Other | Secret
  type Other { a: Row ${join('/other')} }
  type Secret @authenticated { a: Row ${join('/secret')} }
  type Row {
    id: ID
    a: Row ${join('/a')}
    b: Row ${join('/b')}
    halves: Row ${join('/halves', 'id', 'max: 1')}
    refused: Row ${join('/refused')} @authenticated
    checked(n: Int @constraint(max: 1)): Row @rest(upstream: "api", path: "/checked/\${args.n}")
    all(x: Int, y: Int): Row @rest(upstream: "api", method: POST, path: "/all", body: "\${args}")
    fallen: Row ${join('/down')} @fallback(value: { id: "f", a: { id: "fa" } })
    coded: JSON
  }`

const resolvers = `const coded = (_, __, { rest }) => rest('api', { path: '/coded' })
  export default { Query: { coded }, Row: { coded } }`

/** The operation runs on a route, so that it is compiled from the start. */
async function planned(operation, routes = {}, bff = {}) {
  const answers = {
    '/rows': [{ id: 1 }, { id: 2 }],
    '/mixed': ['Row', 'Other', 'Secret'].map((__typename, id) => ({ __typename, id })),
    '/down': reply(500),
    '/all': { id: 9 },
    '/coded': 1,
    '*': rowsFor((id) => ({ id })),
    ...routes,
  }
  const gateway = await gatewayFor(schema, answers, {
    resolvers,
    files: { 'op.graphql': operation },
    bff: { routes: [{ path: '/op', methods: 'POST', operation: 'op.graphql' }], ...bff },
    config: { pipeline: [OPTIONAL_AUTH], log: { level: 'debug' } },
  })
  const run = async (variables = {}) => (await gateway.post('/op', variables)).json()
  const wasPlanned = () => gateway.logs.findLast(({ msg }) => msg === 'operation').isPlanned
  return { ...gateway, run, wasPlanned }
}

test.each([
  [
    'a skipped field',
    'query($no: Boolean = true) { rows { a { id } b @skip(if: $no) { id } } }',
    ['/rows', '/a?id=1&id=2'],
  ],
  ['a refused field', '{ rows { a { id } refused { b { id } } } }', ['/rows', '/a?id=1&id=2']],
  ['an argument that breaks its constraint', '{ rows { checked(n: 2) { b { id } } } }', ['/rows']],
  [
    "another type's fragment",
    '{ mixed { ... on Row { b { id } } ... on Other { a { id } } } }',
    ['/mixed', '/b?id=0', '/other?id=1'],
  ],
  ['a refused member', '{ mixed { ... on Secret { a { id } } } }', ['/mixed']],
  ['what a fallback already has', '{ rows { fallen { a { b { id } } } } }', ['/rows', '/down?id=1&id=2', '/b?id=fa']],
  ['the same arguments in another order', 'query($x: Int = 1) { rows { all(x: $x, y: 2) { id } } }', ['/rows', '/all']],
  ['what a mutation has read', 'mutation { touch { a { id } again: a { id } } }', ['/rows', '/a?id=1&id=2']],
])('the plan makes no call for %s', async (_name, operation, expected) => {
  const { run, calls, wasPlanned } = await planned(operation)

  await run()
  expect(wasPlanned()).toBe(true)
  expect(calls.map((call) => call.split(' ')[1]).sort()).toEqual(expected.toSorted())
})

test.each([
  ['a resolver beside it', '{ rows { a { id } } coded }', 'GET /coded', true],
  ['a resolver under the same root', '{ rows { a { id } coded } }', 'GET /coded', false],
  ['a join in another branch', '{ rows { a { id } b { halves { id } } } }', 'GET /halves?id=2', true],
  ['the keys of a call that has answered', '{ rows { halves { b { id } } } }', 'GET /b?id=2', true],
])('a planned call that hangs does not hold back %s', async (_name, operation, call, isPlanned) => {
  const halves = ({ query }) => (query.get('id') === '1' ? hang() : [{ id: 2 }])
  const { post, calls, wasPlanned } = await planned(operation, { '/a': hang, '/halves': halves }, { deadline: '1h' })
  const client = new AbortController()

  post('/op', {}, { signal: client.signal }).catch(() => {})
  await vi.waitFor(() => expect(calls).toContain(call), 5000)
  client.abort()
  expect(wasPlanned()).toBe(isPlanned)
})

test('at the deadline a planned screen has what arrived, and each fallback is listed once', async () => {
  const { run } = await planned('{ rows { a { id } b { id } fallen { id } } }', { '/a': hang }, { deadline: '400ms' })

  const { rows, _errors, _degraded } = await run()
  expect(rows).toEqual(['1', '2'].map((id) => ({ a: null, b: { id }, fallen: { id: 'f' } })))
  expect(codesOf({ errors: _errors })).toEqual(['rows.0.a UPSTREAM_TIMEOUT', 'rows.1.a UPSTREAM_TIMEOUT'])
  expect(_degraded.map(({ path }) => path.join('.'))).toEqual(['rows.0.fallen', 'rows.1.fallen'])
})

test.each([
  [4, []],
  [3, ['LIMIT_EXCEEDED']],
])('the plan does not use up a limit of %i rows', async (rows, codes) => {
  const { run } = await planned('{ rows { a { b { id } } } }', {}, { limits: { rows } })

  const { _errors = [] } = await run()
  expect(_errors.map(({ extensions }) => extensions.code)).toEqual(codes)
})
