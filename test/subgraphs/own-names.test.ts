import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { federated } from '../support/federated.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema, ROOT } from '../support/project.ts'
import { federation2, plain } from '../support/subgraph.ts'

// A local SDL may use, for purposes of its own, the names that subgraphs and streams give a meaning.

const QUERY = 'type Query { book: Book @rest(upstream: "api", path: "/book") }'
const routes = { '/book': { id: 1, title: 'Emma', tags: ['old'] } }
const EMMA = { data: { book: { title: 'Emma' } } }
const INVALID = ['GRAPHQL_VALIDATION_FAILED']

test.each([
  ['key', 'on FIELD_DEFINITION', 'type Book { title: String @key }'],
  [
    'key',
    '(fields: [String!]!, name: String) on OBJECT',
    'type Book @key(fields: ["isbn"], name: "a") { title: String }',
  ],
  [
    'key',
    '(fields: String!, resolvable: Boolean) on OBJECT',
    'type Book @key(fields: "title", resolvable: false) { title: String }',
  ],
  ['tag', '(names: [String]) on FIELD_DEFINITION', 'type Book { title: String @tag(names: ["a"]) }'],
  ['requires', '(role: String) on FIELD_DEFINITION | OBJECT', 'type Book @requires(role: "a") { title: String }'],
  [
    'requires',
    '(fields: String!) on FIELD_DEFINITION | OBJECT',
    'type Book { id: ID, title: String @requires(fields: "id") }',
  ],
  ['shareable', '(by: String) on FIELD_DEFINITION', 'type Book { title: String @shareable(by: "link") }'],
  ['inaccessible', 'on FIELD_DEFINITION', 'type Book { title: String @inaccessible }'],
  ['stream', '(topic: String!) on FIELD_DEFINITION', 'type Book { title: String @stream(topic: "a") }'],
])('an SDL keeps its own @%s %s', async (name, rest, types) => {
  const { query } = await gatewayFor(`directive @${name} ${rest} ${QUERY} ${types}`, routes)

  expect(await query('{ book { title } }')).toEqual(EMMA)
  const { data } = await query('{ __schema { directives { name locations } } }')
  expect(data.__schema.directives).toContainEqual({ name, locations: rest.split('on ')[1].split(' | ') })
})

test.each([
  ['directive @tag(name: String) on FIELD', '{ book { title @tag(name: "a") } }'],
  ['directive @defer on FIELD', '{ book { title @defer } }'],
  ['directive @stream(chunk: Int) on FIELD', '{ book { title @stream(chunk: 2) } }'],
])('clients can use %s', async (declaration, screen) => {
  const { queryBothWays } = await gatewayFor(`${declaration} ${QUERY} type Book { title: String }`, routes)

  expect(await queryBothWays(screen)).toEqual(EMMA)
})

test('a resolver finds such a directive on its field', async () => {
  const sdl = 'directive @requires(role: String) on FIELD_DEFINITION type Query { rule: String @requires(role: "a") }'
  const resolvers = `export default {
    Query: { rule: (_parent, _args, _context, info) => info.parentType.getFields().rule.astNode.directives[0].name.value },
  }`
  const { query } = await gatewayFor(sdl, {}, { resolvers })

  expect(await query('{ rule }')).toEqual({ data: { rule: 'requires' } })
})

test('a mistake in the use of one is told under its name', async () => {
  const problems = await problemsOfSchema(`directive @key on FIELD_DEFINITION ${QUERY} type Book @key { id: ID }`)

  expect(problems).toEqual([expect.stringContaining('Directive "@key" may not be used on OBJECT')])
})

test('an @inaccessible that hides nothing is warned of', async () => {
  const sdl = `directive @inaccessible on FIELD_DEFINITION ${QUERY} type Book { id: ID, title: String @inaccessible }`

  expect(await problemsOfSchema(sdl)).toEqual([expect.stringMatching(/warning: .*hides nothing/)])
})

test("a copy of Weft's own declarations changes nothing", async () => {
  const copy = readFileSync(join(ROOT, 'directives.graphql'), 'utf8')
  const { query } = await gatewayFor(`${copy} ${QUERY} type Book { id: ID @inaccessible, title: String }`, routes)

  expect(codesOf(await query('{ book { id } }'))).toEqual(INVALID)
})

test("beside subgraphs, a declaration like Federation's is Federation's, and any other stays the SDL's own", async () => {
  const local = `
    directive @key(fields: String!, resolvable: Boolean = true) repeatable on OBJECT | INTERFACE
    directive @inaccessible on FIELD_DEFINITION
    directive @requires(role: String) on FIELD_DEFINITION
    ${QUERY} type Book @key(fields: "id") { id: ID! @inaccessible, title: String @requires(role: "a") }`
  const stock = federation2('type Book @key(fields: "id") { id: ID!, left: Int }', { Book: { left: () => 4 } })
  const { query } = await federated({ stock }, { local, routes })

  expect(await query('{ book { title left } }')).toEqual({ data: { book: { title: 'Emma', left: 4 } } })
  expect(codesOf(await query('{ book { id } }'))).toEqual(INVALID)
})

test("with hideTags, a @tag that takes a name is Weft's", async () => {
  const sdl = `directive @tag(name: String) on FIELD_DEFINITION ${QUERY} type Book { id: ID @tag(name: "a"), title: String }`
  const { query } = await gatewayFor(sdl, routes, { bff: { hideTags: ['a'] } })

  expect(codesOf(await query('{ book { id } }'))).toEqual(INVALID)
})

test('a field may be named _reference', async () => {
  const resolvers = 'export default { Book: { _reference: ({ id }) => "book " + id } }'
  const { query } = await gatewayFor(`${QUERY} type Book { _reference: String }`, routes, { resolvers })

  expect(await query('{ book { _reference } }')).toEqual({ data: { book: { _reference: 'book 1' } } })
})

test('a service with an object type named FieldSet is told why it does not compose', async () => {
  const forms = plain('type Query { form: FieldSet } type FieldSet { legend: String }')

  await expect(federated({ forms })).rejects.toThrow('FieldSet should be a ScalarType')
})

test('a service whose Subscription is no root type is told to rename it', async () => {
  const billing = plain('schema { query: Query } type Query { plan: Subscription } type Subscription { price: Int }')

  await expect(federated({ billing })).rejects.toThrow('"Subscription" is the name of a root type here; rename it')
})
