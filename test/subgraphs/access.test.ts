import { describe, expect, test, vi } from 'vitest'
import { rowsFor } from '../support/backend.ts'
import { federated, PATHS, textSentTo } from '../support/federated.ts'
import { clientOf, codesOf } from '../support/gateway.ts'
import { federation1, federation2, LINK, plain } from '../support/subgraph.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const config = { pipeline: [OPTIONAL_AUTH], policies: { staff: { roles: ['staff'] } } }
const STAFF = { sub: 's', roles: ['staff'], scope: 'read audit' }
const USER = { sub: 'u', scope: 'read' }
const FOR_STAFF = '@policy(policies: [["staff"]])'

const local = `
  type Query { account: Account @rest(upstream: "api", path: "/account") }
  type Account @key(fields: "id") @rest(upstream: "api", path: "/accounts", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" }) {
    id: ID!
    salary: Int ${FOR_STAFF}
  }`
const routes = { '/account': { id: 1, salary: 4711 }, '/accounts': rowsFor((id) => ({ id, salary: 4711 })) }

describe.each(PATHS)("a subgraph's rules, %s", (_path, switches) => {
  test.each([
    ['@authenticated', undefined, 'UNAUTHENTICATED'],
    ['@requiresScopes(scopes: [["read", "audit"], ["admin"]])', USER, 'FORBIDDEN'],
    [FOR_STAFF, USER, 'FORBIDDEN'],
  ])('%s guards a root field and a joined one, and neither is asked for', async (rule, claims, code) => {
    const vault = federation2(
      `type Query { hidden: Int ${rule} } type Account @key(fields: "id") { id: ID!, open: Int, hidden: Int ${rule} }`,
      { Query: { hidden: () => 1 }, Account: { open: () => 2, hidden: () => 3 } },
    )
    const graph = await federated({ vault }, { local, routes, config, switches })
    const [refused, allowed] = [claims && (await bearer(claims)), await bearer(STAFF)]
    const both = '{ hidden account { open alias: hidden } }'

    expect((await graph.query('{ hidden account { hidden } }', {}, refused)).data).toEqual({
      hidden: null,
      account: { hidden: null },
    })
    expect(graph.vault.operations).toEqual([])

    // The same document, before and after a caller who may read it all.
    for (let round = 0; round < 2; round++) {
      graph.vault.operations.length = 0
      const result = await graph.query(both, {}, refused)
      expect(result.data).toEqual({ hidden: null, account: { open: 2, alias: null } })
      expect(codesOf(result).sort()).toEqual([`account.alias ${code}`, `hidden ${code}`])
      expect(textSentTo(graph.vault)).not.toContain('hidden')
      expect(await graph.query(both, {}, allowed)).toEqual({ data: { hidden: 1, account: { open: 2, alias: 3 } } })
    }
  })

  test('on a type, an interface, a scalar and an enum guard each field that leads there', async () => {
    const sdl = `type Query { box: Box }
      type Box { open: Int, byType: Safe, byInterface: Deed, byScalar: Pin, byEnum: [Level], note: Note }
      type Safe ${FOR_STAFF} { id: ID }
      interface Paper ${FOR_STAFF} { id: ID } type Deed implements Paper { id: ID }
      interface Signed { byField: ID ${FOR_STAFF} } type Note implements Signed { byField: ID }
      scalar Pin ${FOR_STAFF} enum Level ${FOR_STAFF} { TOP }`
    const box = { open: 1, byType: {}, byInterface: {}, byScalar: 1, byEnum: ['TOP'], note: {} }
    // Only older releases of @apollo/subgraph take a rule on an interface, so this one just says that it has them.
    const vault = plain(
      `${sdl.replaceAll(FOR_STAFF, '')} type _Service { sdl: String } extend type Query { _service: _Service }`,
      {
        Query: { box: () => box, _service: () => ({ sdl: LINK + sdl }) },
      },
    )
    const graph = await federated({ vault }, { config, switches })
    const screen = '{ box { open byType { id } byInterface { id } byScalar byEnum note { byField } } }'

    const refused = ['byEnum', 'byInterface', 'byScalar', 'byType', 'note.byField']
    expect(codesOf(await graph.query(screen, {}, await bearer(USER))).sort()).toEqual(
      refused.map((path) => `box.${path} FORBIDDEN`),
    )
    expect(textSentTo(graph.vault)).not.toContain('by')
    expect(codesOf(await graph.query(screen, {}, await bearer(STAFF)))).toEqual([])
  })

  test("on its root types guard its own root fields, and not another's", async () => {
    const vault = federation2(
      `schema { query: Reads, mutation: Writes } type Reads @authenticated { hidden: Int }
      type Writes { wipe: Int } extend type Writes ${FOR_STAFF}`,
    )
    const graph = await federated({ vault }, { local, routes, config, switches })

    const result = await graph.query('{ hidden account { id } }')
    expect([result.data.account, ...codesOf(result)]).toEqual([{ id: '1' }, 'hidden UNAUTHENTICATED'])
    expect(codesOf(await graph.query('mutation { wipe }', {}, await bearer(USER)))).toEqual(['wipe FORBIDDEN'])
    expect(graph.vault.operations).toEqual([])
  })

  test('hold under a renamed import and under the prefix', async () => {
    const vault = federation1(
      `extend schema @link(url: "https://specs.apollo.dev/federation/v2.7", import: [{ name: "@authenticated", as: "@members" }])
      type Query { a: Int @members, b: Int @federation__requiresScopes(scopes: [["audit"]]) }`,
    )
    const graph = await federated({ vault }, { config, switches })

    expect(codesOf(await graph.query('{ a b }'))).toEqual(['a UNAUTHENTICATED', 'b UNAUTHENTICATED'])
    expect(graph.vault.operations).toEqual([])
  })

  test('on a shared field hold for whichever service would answer', async () => {
    const vault = federation2(`type Account @key(fields: "id") { id: ID!, name: String @shareable ${FOR_STAFF} }`)
    const shared = `${local} extend type Account { name: String @shareable }`
    const { query } = await federated({ vault }, { local: shared, routes, config, switches })

    expect(codesOf(await query('{ account { name } }', {}, await bearer(USER)))).toEqual(['account.name FORBIDDEN'])
  })

  test('on a key hide it, and it still joins', async () => {
    const vault = federation2(`type Account @key(fields: "id") { id: ID! ${FOR_STAFF}, open: Int }`, {
      Account: { open: () => 2 },
    })
    const { query } = await federated({ vault }, { local, routes, config, switches })

    expect(await query('{ account { open } }')).toEqual({ data: { account: { open: 2 } } })
    expect(codesOf(await query('{ account { id open } }'))).toEqual(['account.id UNAUTHENTICATED'])
  })
})

describe.each(PATHS)('a protected type, %s', (_path, switches) => {
  const secret = { __typename: 'Secret', id: '1' }
  const schemas = () => ({
    vault: federation2(
      `type Query { secret: Secret, nodes: [Node], holder: Holder }
      interface Node { id: ID! }
      type Secret implements Node @key(fields: "id") ${FOR_STAFF} { id: ID!, code: String }
      type Holder implements Node @key(fields: "id") { id: ID!, secret: Secret }
      type Account @key(fields: "id") { id: ID!, secret: Secret }`,
      {
        Query: {
          secret: () => secret,
          nodes: () => [{ __typename: 'Holder', id: '2' }, secret],
          holder: () => ({ id: '2' }),
        },
        Secret: { code: () => 'classified' },
        Holder: { secret: () => secret },
        Account: { secret: () => secret },
      },
    ),
    press: federation2(
      `type Query { rumour: Secret }
      type Secret @key(fields: "id") { id: ID!, code: String @external, gossip: String }
      type Holder @key(fields: "id") { id: ID!, secret: Secret @external, leak: String @requires(fields: "secret { code }") }
      type Account @key(fields: "id") { id: ID!, salary: Int @external, tax: String @requires(fields: "salary") }`,
      {
        Query: { rumour: () => secret },
        Secret: { gossip: () => 'classified' },
        Holder: { leak: ({ secret }) => secret.code },
        Account: { tax: () => 'classified' },
      },
    ),
  })
  const extended = `${local} extend type Holder { echo: String @rest(upstream: "api", path: "/echo/\${parent.secret.code}") }`
  const more = { local: extended, routes: { ...routes, '/echo/classified': 'classified' }, config, switches }

  test.each([
    ['directly', '{ secret { code } }', 'secret'],
    ['from a subgraph that does not protect it', '{ rumour { gossip } }', 'rumour'],
    ['through an interface and a fragment', '{ nodes { id ...S } } fragment S on Secret { code gossip }', 'nodes.1'],
    ['through an entity join', '{ account { secret { code } } }', 'account.secret'],
    ["through a subgraph's @requires", '{ holder { leak } }', 'holder.leak'],
    ['through a @requires of a local field', '{ account { tax } }', 'account.tax'],
    ['through a local binding', '{ holder { echo } }', 'holder.echo'],
  ])('is refused %s', async (_way, screen, path) => {
    const graph = await federated(schemas(), more)

    const result = await graph.query(screen, {}, await bearer(USER))

    expect(codesOf(result)).toEqual([`${path} FORBIDDEN`])
    expect(JSON.stringify(result)).not.toContain('classified')
    expect(textSentTo(graph.vault)).not.toMatch(/code|secret/)
    expect(graph.press.operations).toEqual([])
    expect(JSON.stringify(await graph.query(screen, {}, await bearer(STAFF)))).toContain('classified')
  })

  test('is refused under @defer', async () => {
    const graph = await federated(schemas(), more)
    async function partsFor(claims) {
      const query = '{ holder { id ... @defer { leak secret { code gossip } } } }'
      const headers = { accept: 'multipart/mixed', ...(await bearer(claims)) }
      return (await graph.post('/graphql', { query }, { headers })).text()
    }

    const refused = await partsFor(USER)
    expect(refused).toContain('"hasNext":true')
    expect(refused.match(/FORBIDDEN/g)).toHaveLength(2)
    expect(refused + textSentTo(graph.vault, graph.press)).not.toMatch(/classified|gossip/)
    expect((await partsFor(STAFF)).match(/classified/g)).toHaveLength(3)
  })
})

test('what an @interfaceObject requires or protects is guarded on each member', async () => {
  const film = { __typename: 'Film', id: '1', budget: 9 }
  const graph = await federated(
    {
      media: federation2(
        `type Query { film: Film } interface Medium @key(fields: "id") { id: ID!, budget: Int }
        type Film implements Medium @key(fields: "id") { id: ID!, budget: Int ${FOR_STAFF} }`,
        { Query: { film: () => film } },
      ),
      press: federation2(
        `type Medium @key(fields: "id") @interfaceObject {
          id: ID!, budget: Int @external, hint: Int @requires(fields: "budget"), memo: Int @authenticated
        }`,
      ),
    },
    { config },
  )

  expect(codesOf(await graph.query('{ film { hint memo } }'))).toEqual([
    'film.hint UNAUTHENTICATED',
    'film.memo UNAUTHENTICATED',
  ])
  expect(graph.press.operations).toEqual([])
})

test('a rule that no filter or policy can decide is an error at load', async () => {
  const guardedBy = (rule) => ({ vault: federation2(`type Query { hidden: Int ${rule} }`) })

  await expect(federated(guardedBy('@authenticated'))).rejects.toThrow(/<SDL of vault>.*"?auth"? filter/)
  await expect(federated(guardedBy('@policy(policies: [["staf"]])'), { config })).rejects.toThrow(
    /<SDL of vault>.*"staf".*"staff"/,
  )
})

test("a subgraph's SDL cannot read the environment, nor bind a field", async () => {
  vi.stubEnv('WEFT_TEST_WORD', 'read')
  const text = '${env.WEFT_TEST_WORD}'
  const vault = federation2(
    `directive @rest(upstream: String, path: String) on FIELD_DEFINITION
    type Query {
      hidden: Int @requiresScopes(scopes: [["${text}"]])
      "${text}" echo(text: String = "${text}"): String @rest(upstream: "api", path: "/account") @deprecated(reason: "${text}")
    }`,
    { Query: { hidden: () => 1, echo: (_, { text }) => text } },
  )
  const { query, calls } = await federated({ vault }, { config, routes }).finally(() => vi.unstubAllEnvs())

  expect(codesOf(await query('{ hidden }', {}, await bearer(USER)))).toEqual(['hidden FORBIDDEN'])
  expect(await query('{ hidden echo }', {}, await bearer({ sub: 'u', scope: text }))).toEqual({
    data: { hidden: 1, echo: text },
  })
  const { data } = await query(
    '{ __type(name: "Query") { fields(includeDeprecated: true) { description deprecationReason } } }',
  )
  expect(data.__type.fields).toContainEqual({ description: text, deprecationReason: text })
  expect(calls).toEqual([])
})

test('limits.rows stops a cycle of joins across subgraphs', async () => {
  const ten = () => Array.from({ length: 10 }, (_, id) => ({ id }))
  const side = (type, field, other) =>
    federation2(
      `type Query { first${type}: ${type} } type ${type} @key(fields: "id") { id: ID!, ${field}: [${other}] }
      type ${other} @key(fields: "id", resolvable: false) { id: ID! }`,
      { Query: { [`first${type}`]: () => ({ id: 0 }) }, [type]: { [field]: ten } },
    )
  const graph = await federated(
    { orders: side('Order', 'buyers', 'Buyer'), buyers: side('Buyer', 'orders', 'Order') },
    { bff: { limits: { rows: 500, depth: 20 } } },
  )

  const result = await graph.query(`{ firstOrder { ${'buyers { orders { '.repeat(5)} id ${'} } '.repeat(5)} } }`)

  expect(codesOf(result)).toEqual([expect.stringMatching(/^firstOrder.* LIMIT_EXCEEDED$/)])
  expect(graph.orders.operations.length + graph.buyers.operations.length).toBeLessThanOrEqual(5)
})

test("@only hides a field that is added to a subgraph's type, and a type with all that subgraphs add to it", async () => {
  const vault = federation2(
    `type Query { box: Box, owner: Account } type Box { id: ID } type Account @key(fields: "id") { id: ID!, open: Int }`,
    { Query: { box: () => ({ id: '1' }), owner: () => ({ id: '1', open: 2 }) } },
  )
  const forOffice = `${local} extend type Account @only(bffs: ["office"])
    extend type Box { size: Int @only(bffs: ["office"]) @rest(upstream: "api", path: "/sizes/\${parent.id}") }`
  const { query, urls } = await federated(
    { vault },
    {
      local: forOffice,
      routes: { '/sizes/1': 5 },
      config: { ...config, bffs: { office: { profile: 'mobile', port: 0 } } },
    },
  )

  for (const screen of ['{ box { size } }', '{ owner { open } }']) {
    expect(codesOf(await query(screen))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
  }
  expect(await clientOf(urls.office).query('{ box { size } owner { open } }')).toEqual({
    data: { box: { size: 5 }, owner: { open: 2 } },
  })
})

test('an interface with a protected member cannot be nested until stitching chokes on it', async () => {
  const members = ['A', 'B', 'C', 'D'].map((name) => {
    return `type ${name} implements Link ${name === 'D' ? '@authenticated' : ''} { id: ID, next: Link }`
  })
  const links = federation2(`type Query { first: Link } interface Link { id: ID, next: Link } ${members.join(' ')}`)
  const gateway = await federated({ links }, { config: { pipeline: [OPTIONAL_AUTH] } })
  const nested = (depth) => `{ first { ${'next { '.repeat(depth)} id ${'} '.repeat(depth)} } }`

  expect(codesOf(await gateway.query(nested(25)))).toEqual(['first LIMIT_EXCEEDED'])
  expect(gateway.links.operations).toEqual([])
  expect(await gateway.query(nested(3))).toEqual({ data: { first: null } })
})

test('a field that a subgraph overrides stays within the BFFs that the local SDL names', async () => {
  const local = `type Query { rows: [Row] @rest(upstream: "api", path: "/rows") }
    type Row @key(fields: "id") { id: ID!, margin: Int @only(bffs: ["office"]) }`
  const books = federation2('type Row @key(fields: "id") { id: ID!, margin: Int @override(from: "weft") }')
  const config = { bffs: { office: { profile: 'mobile', port: 0 } } }
  const { query } = await federated({ books }, { local, config })

  expect(codesOf(await query('{ rows { margin } }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
})
