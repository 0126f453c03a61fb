import { expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const config = {
  pipeline: [OPTIONAL_AUTH],
  policies: {
    staff: { kind: 'user', roles: ['staff'], claims: { suspended: false } },
    eu: { groups: 'eu' },
    robot: { kind: 'app' },
  },
}
const STAFF = { sub: 's', roles: ['staff'], suspended: false }

test.each([
  ['@authenticated', { sub: 'u' }, undefined],
  ['@requiresScopes(scopes: [["a", "b"], ["c"]])', { scope: 'b a' }, { scope: 'a cc' }],
  ['@requiresScopes(scopes: [["a", "b"], ["c"]])', { scp: ['c'] }, { scp: ['b'] }],
  ['@policy(policies: [["staff"]])', STAFF, { ...STAFF, suspended: undefined }],
  ['@policy(policies: [["staff"]])', { ...STAFF, roles: 'staff' }, { ...STAFF, client_id: 's' }],
  ['@policy(policies: [["staff", "eu"], ["robot"]])', { ...STAFF, groups: ['eu'] }, STAFF],
  [
    '@policy(policies: [["staff", "eu"], ["robot"]])',
    { sub: 'x', gty: 'client-credentials' },
    { sub: 'x', groups: ['eu'] },
  ],
  ['@requiresScopes(scopes: [["a"]]) @policy(policies: [["eu"]])', { scope: 'a', groups: ['eu'] }, { scope: 'a' }],
])('%s lets in %j and not %j', async (directive, allowed, refused) => {
  const schema = `type Query { a: Int @rest(upstream: "api", path: "/") ${directive} @fallback(value: 0) }`
  const { queryBothWays, query, calls } = await gatewayFor(schema, { '/': 1 }, { config })

  expect(codesOf(await queryBothWays('{ a }'))).toEqual(['a UNAUTHENTICATED'])
  if (refused) expect(codesOf(await query('{ a }', {}, await bearer(refused)))).toEqual(['a FORBIDDEN'])
  expect(calls).toEqual([])
  expect(await query('{ a }', {}, await bearer(allowed))).toEqual({ data: { a: 1 } })
})

const schema = `
  interface Node { id: ID }
  interface Priced { cost: Int @policy(policies: [["staff"]]) }
  type Secret implements Node @policy(policies: [["staff"]]) { id: ID, code: String }
  type Open implements Node & Priced {
    id: ID
    cost: Int
    grade: Grade
    embedded: Secret
    joined: Secret @rest(upstream: "api", path: "/secrets", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" })
  }
  enum Grade @policy(policies: [["staff"]]) { TOP }
  union Any = Secret | Open
  type Query {
    secret: Secret @rest(upstream: "api", path: "/secret")
    open: Open @rest(upstream: "api", path: "/open")
    nodes: [Node] @rest(upstream: "api", path: "/both")
    nested: [[Any]] @rest(upstream: "api", path: "/both", result: ["\${reply.body}"])
  }
  type Mutation @policy(policies: [["staff"]]) { wipe: Boolean @rest(upstream: "api", method: POST, path: "/secret") }`

const secret = { __typename: 'Secret', id: 1, code: 'classified' }
const open = { __typename: 'Open', id: 1, cost: 5, grade: 'TOP', embedded: secret }
const routes = { '/secret': secret, '/secrets': [secret], '/open': open, '/both': [open, secret] }

test.each([
  ['directly', '{ secret { code } }', 'secret', []],
  ['by __typename alone', '{ secret { __typename } }', 'secret', []],
  ['embedded in its parent', '{ open { embedded { code } } }', 'open.embedded', ['GET /open']],
  ['through a join', '{ open { joined { code } } }', 'open.joined', ['GET /open']],
  ["through an interface's own field", '{ nodes { id } }', 'nodes.1', ['GET /both']],
  ['through a fragment', '{ nodes { ...S } } fragment S on Secret { code }', 'nodes.1', ['GET /both']],
  ['through a union in a list of lists', '{ nested { __typename } }', 'nested.0.1', ['GET /both']],
  ['as a field that an interface protects', '{ open { cost } }', 'open.cost', ['GET /open']],
  ['as an enum', '{ open { grade } }', 'open.grade', ['GET /open']],
  ['as a root type', 'mutation { wipe }', 'wipe', []],
])('what is protected is refused %s', async (_way, operation, path, expectedCalls) => {
  const { queryBothWays, query, calls } = await gatewayFor(schema, routes, { config })

  const result = await queryBothWays(operation, {}, await bearer({ sub: 'u' }))
  expect(codesOf(result)).toEqual([`${path} FORBIDDEN`])
  expect(JSON.stringify(result.data)).not.toMatch(/classified|Secret|TOP|5/)
  expect([...new Set(calls)]).toEqual(expectedCalls)
  expect((await query(operation, {}, await bearer(STAFF))).errors).toBeUndefined()
})

test.each([
  ['reads its info', '(value, _, info) => info.schema.getType(value.__typename).name', 'FORBIDDEN'],
  [
    'fails the first time',
    '(value) => (value.seen ? value.__typename : void (value.seen = true))',
    'UPSTREAM_BAD_RESPONSE',
  ],
])('a protected member is refused with a __resolveType that %s', async (_name, resolveType, code) => {
  const resolvers = `export default { Node: { __resolveType: ${resolveType} } }`
  const { queryBothWays } = await gatewayFor(schema, { '/both': [secret] }, { config, resolvers })

  const result = await queryBothWays('{ nodes { ... on Secret { code } } }', {}, await bearer({ sub: 'u' }))
  expect([result.data, codesOf(result)]).toEqual([{ nodes: [null] }, [`nodes.0 ${code}`]])
})
