import { describe, expect, test } from 'vitest'
import { weft } from '../support/command.ts'
import { problemsOf, writeProject } from '../support/project.ts'
import { LINK } from '../support/subgraph.ts'

/** A project with an `sdl` file for each subgraph. None of them is ever called. */
function filesOf(subgraphs, local = 'scalar Unused') {
  const upstreams = { api: { rest: 'http://127.0.0.1:1' } }
  const files = { 'schema.graphql': local }
  for (const [name, sdl] of Object.entries(subgraphs)) {
    upstreams[name] = { graphql: 'http://127.0.0.1:1/graphql', sdl: `${name}.graphql` }
    files[`${name}.graphql`] = sdl
  }
  const bffs = { app: { profile: 'mobile', port: 0 } }
  return { 'weft.yaml': { upstreams, schema: 'schema.graphql', bffs }, ...files }
}

const problemsWith = (subgraphs, local?) => problemsOf(filesOf(subgraphs, local))

function expectOne(problems, place, parts) {
  expect(problems.map((problem) => problem.split(': ')[0])).toEqual([place])
  for (const part of parts) expect(problems[0]).toContain(part)
}

const book = (field) => `type Book @key(fields: "id") {\n  id: ID!\n  ${field}\n}`
const books = `${LINK}type Query { book: Book }\n${book('title: String')}`
const shopWith = (field) => ({ books, shop: LINK + book(field) })
const both = (one, other) => ({ books: LINK + one, shop: LINK + other })
const rest = (path = '') => `@rest(upstream: "api", path: "/x/${path}")`

describe('a composition error has its place, the services, the field and a remedy', () => {
  test.each([
    [
      'a field in two subgraphs',
      shopWith('title: String'),
      'shop.graphql:4:3',
      [
        '"Book.title"',
        '"books"',
        '"shop"',
        'Rename or remove one, mark each @shareable, or move the field with @override',
      ],
    ],
    [
      'a root field in two plain services',
      { books: 'type Query { x: Int }', shop: 'type Query { x: Int }' },
      'shop.graphql:1:14',
      [
        '"Query.x"',
        '"books"',
        '"shop"',
        'Rename or remove one, mark each @shareable, or move the field with @override',
      ],
    ],
    [
      'a field of two types',
      both('type Query { x: Int @shareable }', 'type Query { x: String @shareable }'),
      'shop.graphql:2:14',
      ['"Query.x"', '"books"', '"shop"', 'Give it the same definition in each, or rename one'],
    ],
    [
      'a name for two kinds of type',
      { books, shop: `${LINK}enum Book { A }` },
      'shop.graphql:2:6',
      ['"Book"', '"books"', '"shop"', 'Give it the same definition in each, or rename one'],
    ],
    [
      'a required argument in one',
      both('type Query { x(a: Int!): Int @shareable }', 'type Query { x: Int @shareable }'),
      'shop.graphql:2:14',
      ['"Query.x(a:)"', '"books"', '"shop"', 'Add it to each, or make it optional'],
    ],
    [
      'inputs with nothing in common',
      both('type Query { x(i: In): Int }\ninput In { a: Int }', 'type Query { y(i: In): Int }\ninput In { b: Int }'),
      'shop.graphql:3:7',
      ['"In"', '"books"', '"shop"', 'Give the definitions something in common, or rename one'],
    ],
    [
      'enums that differ',
      both('type Query { x(s: S): S }\nenum S { A B }', 'type Query { y: S }\nenum S { A }'),
      'shop.graphql:3:6',
      ['"S"', '"books"', '"shop"', 'Give it the same definition in each, or rename one'],
    ],
    [
      'an @external that nobody serves',
      shopWith('pages: Int @external, time: Int @requires(fields: "pages")'),
      'shop.graphql:4:3',
      ['"Book.pages"', '"shop"', 'Add the service that defines it first, or define it here'],
    ],
    [
      'a @requires of no field',
      shopWith('time: Int @requires(fields: "titel")'),
      'shop.graphql:4:3',
      ['"Book.time"', '"shop"', 'Correct that directive'],
    ],
    [
      'an extension of nothing',
      { books, shop: 'extend type Boook @key(fields: "id") { id: ID! @external, x: Int }' },
      'shop.graphql:1:13',
      ['"Boook"', '"shop"', 'Add the service that defines it first, or define it here'],
    ],
    [
      'keys that do not meet',
      { books, shop: `${LINK}type Book @key(fields: "isbn") { isbn: ID! }` },
      'shop.graphql:2:34',
      ['"Book.isbn"', '"shop"', '"books"', 'Give "Book" a @key whose fields both have'],
    ],
    [
      'a type without a key whose fields differ',
      { books: 'type Query { x: Price }\ntype Price { net: Int }', shop: 'type Price { net: Int, tax: Int }' },
      'shop.graphql:1:24',
      ['"Price.tax"', '"shop"', '"books"', 'Give "Price" a resolvable @key in each, or the same fields, or rename one'],
    ],
    [
      'a field that two take over',
      {
        ...shopWith('title: String @override(from: "books")'),
        press: LINK + book('title: String @override(from: "books")'),
      },
      'press.graphql:4:3',
      ['"Book.title"', '"shop"', '"press"', 'Correct or remove the @override'],
    ],
    [
      'a hidden type behind a visible field',
      { books, shop: `${LINK}type Book @key(fields: "id") @inaccessible { id: ID! }` },
      'shop.graphql:2:6',
      ['"Book"', '"books"', '"shop"', 'Mark both as @inaccessible, or neither'],
    ],
    [
      'an @interfaceObject of no interface',
      { books, shop: `${LINK}type Medium @key(fields: "id") @interfaceObject { id: ID! }` },
      'shop.graphql:2:6',
      ['"Medium"', '"shop"', 'Define the interface, its key and all that implement it in one subgraph'],
    ],
    [
      'an interface field that a member lacks',
      both(
        'type Query { n: N }\ninterface N { id: ID }\ntype A implements N { id: ID }',
        'interface N { id: ID, x: Int }',
      ),
      'shop.graphql:2:23',
      ['"N.x"', '"shop"', '"books"', 'Add the field to that type, or remove it from the interface'],
    ],
    ['an unknown type', shopWith('cover: Picture'), 'shop.graphql:4:10', ['Picture', '"shop"', 'Correct the SDL']],
    [
      'a directive that Weft cannot run',
      { books, shop: `${LINK}type T @federation__context(name: "c") { id: ID }` },
      'shop.graphql:2:8',
      ['the SDL of "shop" cannot be used: Weft does not support @context'],
    ],
  ])('for %s', async (_what, subgraphs, place, parts) => {
    expectOne(await problemsWith(subgraphs), place, parts)
  })
})

test('a shared type with a field that stitching cannot hold is refused by name', async () => {
  expect(await problemsWith(shopWith('constructor: String'))).toEqual([
    expect.stringContaining('rename Book.constructor'),
  ])
})

test('an error leads to the other definition too', async () => {
  expect(await problemsWith({ books }, book('pages: Int'))).toEqual([
    'schema.graphql:3:3: cannot compose: Field "Book.pages" of the local SDL cannot be reached from subgraph "books", ' +
      'as the operation { book { pages } } would need. Give the local "Book" a @rest or @grpc that loads it by its key. ' +
      'See also books.graphql:3:6.',
  ])
})

const notes = `type Query { notes: [Note] } type Note { text: String, shelf: Shelf } type Shelf { n: Int }
  union Any = Note enum Mood { OK }`

describe("a mistake in the local SDL around a subgraph's type is named", () => {
  test.each([
    [
      'a field that the subgraph has',
      `extend type Book { title: String ${rest()} }`,
      'books.graphql:5:3',
      [
        '"Book.title"',
        '"books"',
        'the local SDL',
        'Rename or remove one, mark each @shareable, or move the field with @override',
      ],
    ],
    [
      'an unknown type',
      `extend type Boook { x: Int ${rest()} }`,
      'schema.graphql:1:13',
      ['unknown type "Boook"; did you mean "Book"?'],
    ],
    [
      'an unknown field of the parent',
      `extend type Book { x: Int ${rest('${parent.titel}')} }`,
      'schema.graphql:1:27',
      ['${parent.titel}: unknown Book field "titel"; did you mean "title"?'],
    ],
    [
      'an object of the parent',
      `extend type Book { x: Int ${rest('${parent.y}')}, y: Book ${rest()} }`,
      'schema.graphql:1:27',
      ['${parent.y} must lead to a scalar or enum field of Book, since a subgraph has to be asked for it'],
    ],
    [
      'an unknown field in @requires',
      `extend type Book { x: Int ${rest()} @requires(fields: "titel") }`,
      'schema.graphql:1:63',
      ['unknown Book field "titel"; did you mean "title"?'],
    ],
    [
      'a field that needs itself',
      `extend type Book { x: Int ${rest('${parent.x}')} }`,
      'schema.graphql:1:20',
      ['Book.x requires itself; break the cycle'],
    ],
    [
      'a field with no source',
      'extend type Book { x: Int }',
      'schema.graphql:1:20',
      ['Book.x needs @rest, @grpc or a resolver'],
    ],
    [
      'a type that nothing loads',
      book('pages: Int'),
      'schema.graphql:3:3',
      ['"Book.pages"', 'the local SDL', '"books"', 'Give the local "Book" a @rest or @grpc that loads it by its key'],
    ],
    [
      'a type with no key',
      'type Book { id: ID!, pages: Int }',
      'schema.graphql:1:22',
      [
        '"Book.pages"',
        'the local SDL',
        '"books"',
        'Give the local "Book" a @key and a @rest or @grpc that loads it by its key',
      ],
    ],
    [
      'a binding on a type with no key',
      `type Book ${rest('${parent.id}')} { id: ID!, pages: Int }`,
      'schema.graphql:1:6',
      ['a binding on a type loads it by its key, so the type needs a @key'],
    ],
    [
      'a key of no field',
      `extend type Book @key(fields: "idd") { x: Int ${rest()} }`,
      'schema.graphql:1:13',
      ['unknown Book field "idd"; did you mean "id"?'],
    ],
    [
      'a key that the subgraph lacks',
      `type Book @key(fields: "isbn") ${rest('${parent.isbn}')} { isbn: ID! }`,
      'schema.graphql:1:84',
      ['"Book.isbn"', 'the local SDL', '"books"', 'Give "Book" a @key whose fields both have'],
    ],
    [
      'a returned type that has no key',
      `type Query { note: Note ${rest()} }`,
      'schema.graphql:1:20',
      [
        '"Note" is a subgraph\'s type that cannot be looked up by a key; give it a @key there, or define it in the local SDL too',
      ],
    ],
    [
      'a returned union',
      `type Query { any: Any ${rest()} }`,
      'schema.graphql:1:19',
      ['"Any" is a subgraph\'s interface or union; define it in the local SDL too'],
    ],
    [
      'an extended enum',
      'extend enum Mood { BAD }',
      'schema.graphql:1:13',
      ['"Mood" is a subgraph\'s, and only its object types can be extended'],
    ],
    [
      'another name for a root',
      `schema { query: Root } type Root { x: Int ${rest()} }`,
      'schema.graphql:1:1',
      ['beside subgraphs, the root types must be Query, Mutation and Subscription'],
    ],
  ])('for %s', async (_what, local, place, parts) => {
    expectOne(await problemsWith({ books, notes }, local), place, parts)
  })
})

test("a check warns of an unbatched join under a subgraph's list, and of no batched one", async () => {
  const subgraphs = { notes, books: books.replace('book: Book', 'books: [Book]') }
  const local = (call) => `extend type Note { x: Int ${call('text')} }
    type Book @key(fields: "id") ${call('id')} { id: ID!, pages: Int }`
  const batched = (key) =>
    `@rest(upstream: "api", path: "/x", query: { id: "\${keys}" }, batch: { key: "\${parent.${key}}" })`

  expect(
    (
      await problemsWith(
        subgraphs,
        local((key) => rest(`\${parent.${key}}`)),
      )
    ).sort(),
  ).toEqual([
    'schema.graphql:1:27: warning: Note.x makes one call for each item of Query.notes (N+1); give it a "batch"',
    'schema.graphql:2:34: warning: loading a Book makes one call for each item of Query.books (N+1); give it a "batch"',
  ])
  expect(await problemsWith(subgraphs, local(batched))).toEqual([])
})

test("weft schema shows nothing of Federation's machinery", async () => {
  const shop = `${LINK}
    scalar _Any union _Entity = Book type _Service { sdl: String } scalar link__Import
    type Query { _entities(representations: [_Any!]!): [_Entity]!, _service: _Service! }
    ${book('title: String @external, price: Int @requires(fields: "title") @tag(name: "a"), cost: Int @inaccessible')}`
  const local = `type Book @key(fields: "id") ${rest('${parent.id}')} { id: ID!, pages: Int }`

  const { stdout, stderr } = await weft(['schema', '--bff', 'app'], {
    cwd: writeProject(filesOf({ books, shop }, local)),
  })

  expect(stderr).toBe('')
  expect(stdout.replace(/\s+/g, ' ').trim()).toBe(
    'type Query { book: Book } type Book { id: ID! title: String price: Int pages: Int }',
  )
})
