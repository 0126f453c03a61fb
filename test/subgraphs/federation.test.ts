import { GraphQLError } from 'graphql'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { reply, rowsFor } from '../support/backend.ts'
import { federated, keysSentTo, PATHS, textSentTo } from '../support/federated.ts'
import { clientOf, codesOf, gatewayFor } from '../support/gateway.ts'
import { federation1, federation2, startSubgraph } from '../support/subgraph.ts'

const books = (fields = '', Book = {}) =>
  federation2(`type Query { books: [Book] } type Book @key(fields: "id") { id: ID!, title: String ${fields} }`, {
    Query: { books: () => [{ id: '1' }, { id: '2' }] },
    Book: { title: ({ id }) => `Title ${id}`, ...Book },
  })

const LOCAL_BOOKS = `
  type Query { book: Book @rest(upstream: "api", path: "/book") }
  type Book @key(fields: "id")
    @rest(upstream: "api", path: "/books", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" }) {
    id: ID!
    title: String
  }`
const BOOK_ROUTES = { '/book': { id: 1, title: 'Local 1' }, '/books': rowsFor((id) => ({ id, title: `Local ${id}` })) }

const INVALID = ['GRAPHQL_VALIDATION_FAILED']

describe('Federation 1', () => {
  test('extend type, @extends, @external, @requires and @provides', async () => {
    const graph = await federated({
      books: federation1('extend type Query { book: Book } type Book @key(fields: "id") { id: ID!, title: String }', {
        Query: { book: () => ({ id: '1' }) },
        Book: { title: ({ id }) => `Title ${id}` },
      }),
      stock: federation1(
        `extend type Book @key(fields: "id") {
          id: ID! @external, title: String @external, shelf: String @requires(fields: "title")
        }`,
        { Book: { shelf: ({ title }) => title[0] } },
      ),
      loans: federation1(
        `type Query @extends { overdue: Book @provides(fields: "title") }
        type Book @key(fields: "id") @extends { id: ID! @external, title: String @external, loans: Int }`,
        { Query: { overdue: () => ({ id: '2', title: 'Provided' }) }, Book: { loans: ({ id }) => id * 3 } },
      ),
    })

    expect(await graph.query('{ overdue { id title loans } }')).toEqual({
      data: { overdue: { id: '2', title: 'Provided', loans: 6 } },
    })
    expect(graph.books.operations).toEqual([])
    expect(await graph.query('{ book { shelf loans } }')).toEqual({ data: { book: { shelf: 'T', loans: 3 } } })
  })

  test.each(PATHS)('a subgraph extends a type of the local SDL, %s', async (_path, switches) => {
    const loans = federation1(
      'extend type Query { overdue: Book } extend type Book @key(fields: "id") { id: ID! @external, loans: Int }',
      { Query: { overdue: () => ({ id: '2' }) }, Book: { loans: ({ id }) => id * 3 } },
    )
    const { query } = await federated({ loans }, { local: LOCAL_BOOKS, routes: BOOK_ROUTES, switches })

    expect(await query('{ book { loans } }')).toEqual({ data: { book: { loans: 3 } } })
    expect(await query('{ overdue { id title } }')).toEqual({ data: { overdue: { id: '2', title: 'Local 2' } } })
  })
})

describe('@key', () => {
  test.each(PATHS)('of several fields, %s', async (_path, switches) => {
    const local = `type Query { seats: [Seat] @rest(upstream: "api", path: "/seats") }
      type Seat @key(fields: "row number") { row: String, number: Int }`
    const routes = { '/seats': [...[1, 2, 1, null].map((number) => ({ row: 'A', number })), {}] }
    const prices = federation2('type Seat @key(fields: "row number") { row: String, number: Int, label: String }', {
      Seat: { label: ({ row, number }) => row + number },
    })
    const graph = await federated({ prices }, { local, routes, switches })

    const { data } = await graph.query('{ seats { label } }')

    expect(data.seats.map(({ label }) => label)).toEqual(['A1', 'A2', 'A1', 'Anull', null])
    expect(keysSentTo(graph.prices)).toEqual([1, 2, null].map((number) => ({ __typename: 'Seat', row: 'A', number })))
  })

  test('that is nested, to and from the local SDL', async () => {
    const local = `type Query { desk: Desk @rest(upstream: "api", path: "/desk") }
      type Desk @key(fields: "number office { city }")
        @rest(upstream: "api", path: "/desks/\${parent.office.town}/\${parent.number}") {
        number: Int!, office: Office!, colour: String
      }
      type Office { city: String! @from(path: "$.town") }`
    const routes = { '/desk': { number: 1, office: { town: 'Oslo' } }, '/desks/Rome/2': { colour: 'red' } }
    const bookings = federation2(
      `type Query { free: Desk } type Office { city: String! }
      type Desk @key(fields: "number office { city }") { number: Int!, office: Office!, place: String }`,
      {
        Query: { free: () => ({ number: 2, office: { city: 'Rome' } }) },
        Desk: { place: ({ number, office }) => `${office.city} ${number}` },
      },
    )
    const { query } = await federated({ bookings }, { local, routes })

    expect(await query('{ desk { place } free { colour } }')).toEqual({
      data: { desk: { place: 'Oslo 1' }, free: { colour: 'red' } },
    })
  })

  test('whose parts lie in different subgraphs, for fields of different types', async () => {
    const { query } = await federated({
      books: books('author: Author @shareable } type Author @key(fields: "id") { id: ID!', {
        author: ({ id }) => ({ id: `a${id}` }),
      }),
      authors: federation2('type Author @key(fields: "id") { id: ID!, code: String @shareable }', {
        Author: { code: ({ id }) => id.toUpperCase() },
      }),
      prizes: federation2(
        `type Book @key(fields: "id author { code }") { id: ID!, author: Author, wins: Int, prize: Prize, years: [Int] }
        type Author { code: String } type Prize { name: String }`,
        { Book: { wins: ({ id }) => Number(id), prize: ({ author }) => ({ name: author.code }), years: () => [1999] } },
      ),
    })

    expect(await query('{ books { wins prize { name } years } }')).toEqual({
      data: { books: [1, 2].map((n) => ({ wins: n, prize: { name: `A${n}` }, years: [1999] })) },
    })
  })

  test('that has failed fails what is joined by it, and is not sent', async () => {
    const isbn = ({ id }) => (id === '1' ? new GraphQLError('No code.', { extensions: { code: 'NO_CODE' } }) : 'i2')
    const graph = await federated({
      books: federation2('type Query { books: [Book] } type Book @key(fields: "isbn") { isbn: String }', {
        Query: { books: () => [{ id: '1' }, { id: '2' }] },
        Book: { isbn },
      }),
      sales: federation2('type Book @key(fields: "isbn") { isbn: String, sold: Int }', { Book: { sold: () => 5 } }),
    })

    const result = await graph.query('{ books { sold } }')

    expect([result.data.books, codesOf(result)]).toEqual([[{ sold: null }, { sold: 5 }], ['books.0.sold NO_CODE']])
    expect(keysSentTo(graph.sales)).toEqual([{ __typename: 'Book', isbn: 'i2' }])
  })

  test('several on one type lead from one subgraph to a third', async () => {
    const graph = await federated({
      books: books(),
      codes: federation2('type Book @key(fields: "id") @key(fields: "isbn") { id: ID!, isbn: String! }', {
        Book: { __resolveReference: ({ id, isbn }) => ({ id: id ?? isbn.slice(1), isbn: isbn ?? `i${id}` }) },
      }),
      sales: federation2('type Query { best: Book } type Book @key(fields: "isbn") { isbn: String!, sold: String }', {
        Query: { best: () => ({ isbn: 'i5' }) },
        Book: { sold: ({ isbn }) => `Sold ${isbn}` },
      }),
    })

    expect(await graph.query('{ books { sold } best { title } }')).toEqual({
      data: { books: [{ sold: 'Sold i1' }, { sold: 'Sold i2' }], best: { title: 'Title 5' } },
    })
  })

  test('with resolvable: false names an entity that the subgraph is never asked for', async () => {
    const graph = await federated({
      books: books(),
      picks: federation2('type Query { pick: Book } type Book @key(fields: "id", resolvable: false) { id: ID! }', {
        Query: { pick: () => ({ id: '4' }) },
      }),
    })

    expect(await graph.query('{ pick { title } }')).toEqual({ data: { pick: { title: 'Title 4' } } })
    expect(keysSentTo(graph.picks)).toEqual([])
  })
})

test.each(PATHS)('@provides saves the second call, on its own field alone, %s', async (_path, switches) => {
  const picks = federation2(
    `type Query { pick: Book @provides(fields: "title"), other: Book }
    type Book @key(fields: "id") { id: ID!, title: String @external }`,
    { Query: { pick: () => ({ id: '4', title: 'Provided' }), other: () => ({ id: '5' }) } },
  )
  const local = LOCAL_BOOKS.replace('title: String', 'title: String @shareable')
  const { query, calls } = await federated({ picks }, { local, routes: BOOK_ROUTES, switches })

  expect(await query('{ pick { title name: title } }')).toEqual({
    data: { pick: { title: 'Provided', name: 'Provided' } },
  })
  expect(calls).toEqual([])
  expect(await query('{ other { title } }')).toEqual({ data: { other: { title: 'Local 5' } } })
})

describe('@shareable', () => {
  test.each(PATHS)('a field is read from the service that is at hand, %s', async (_path, switches) => {
    const picks = federation2(
      'type Query { pick: Book } type Book @key(fields: "id") { id: ID!, title: String @shareable }',
      {
        Query: { pick: () => ({ id: '4', title: 'Picked' }) },
      },
    )
    const local = LOCAL_BOOKS.replace('title: String', 'title: String @shareable')
    const graph = await federated({ picks }, { local, routes: BOOK_ROUTES, switches })

    expect((await graph.query('{ book { title } pick { title } }')).data).toEqual({
      book: { title: 'Local 1' },
      pick: { title: 'Picked' },
    })
    expect([graph.calls.length, graph.picks.operations.length]).toEqual([1, 1])
  })

  test('a root field is put together from two subgraphs and the local SDL', async () => {
    const part = (name) =>
      federation2(`type Query { site: Site @shareable } type Site { ${name}: String }`, {
        Query: { site: () => ({ [name]: `The ${name}` }) },
      })
    const local =
      'type Query { site: Site @shareable @rest(upstream: "api", path: "/site") } type Site { host: String }'
    const graph = await federated({ a: part('logo'), b: part('motto') }, { local, routes: { '/site': { host: 'h' } } })

    expect(await graph.query('{ site { logo } }')).toEqual({ data: { site: { logo: 'The logo' } } })
    expect([graph.calls, graph.b.operations]).toEqual([[], []])
    expect(await graph.query('{ site { host picture: logo ...M } } fragment M on Site { motto }')).toEqual({
      data: { site: { host: 'h', picture: 'The logo', motto: 'The motto' } },
    })
  })

  test('a mutation that two subgraphs have is sent to one', async () => {
    const counter = () => federation2('type Mutation { count: Int @shareable }', { Mutation: { count: () => 1 } })
    const graph = await federated({ books: books(), a: counter(), b: counter() })

    expect(await graph.query('mutation { count }')).toEqual({ data: { count: 1 } })
    expect(graph.a.operations.length + graph.b.operations.length).toBe(1)
  })
})

describe('@override', () => {
  const titles = (override, root = '') =>
    federation2(`${root} type Book @key(fields: "id") { id: ID!, title: String @override(${override}) }`, {
      Book: { title: ({ id }) => `New ${id}` },
      ...(root && { Query: { book: () => ({ id: '9' }) } }),
    })

  function drawing(lot) {
    const random = vi.spyOn(Math, 'random').mockReturnValue(lot)
    onTestFinished(() => random.mockRestore())
  }

  test.each(PATHS)('moves a field from another subgraph, %s', async (_path, switches) => {
    const graph = await federated({ 'old-books': books(), titles: titles('from: "old-books"') }, { switches })

    expect((await graph.query('{ books { title } }')).data.books).toEqual([{ title: 'New 1' }, { title: 'New 2' }])
    expect(textSentTo(graph['old-books'])).not.toContain('title')
  })

  test.each(PATHS)('moves a field and a root field from the local SDL, %s', async (_path, switches) => {
    const more = { local: LOCAL_BOOKS, routes: BOOK_ROUTES, switches }
    const field = await federated({ titles: titles('from: "weft"') }, more)
    expect(await field.query('{ book { title } }')).toEqual({ data: { book: { title: 'New 1' } } })

    const root = 'type Query { book: Book @override(from: "weft") }'
    const both = await federated({ titles: titles('from: "weft"', root) }, more)
    expect(await both.query('{ book { title } }')).toEqual({ data: { book: { title: 'New 9' } } })
    expect(both.calls).toEqual([])
  })

  test('with a percentage moves that share of the requests, each as a whole', async () => {
    const { query } = await federated({ books: books(), titles: titles('from: "books", label: "percent(25)"') })

    for (const [lot, start] of [
      [0.24, 'New'],
      [0.25, 'Title'],
      [0, 'New'],
      [0.99, 'Title'],
    ]) {
      drawing(lot)
      expect((await query('{ books { title } }')).data.books).toEqual([1, 2].map((n) => ({ title: `${start} ${n}` })))
    }
  })

  test('with a percentage moves a share from the local SDL, also of a root field', async () => {
    const override = 'from: "weft", label: "percent(50)"'
    const schema = titles(override, `type Query { book: Book @override(${override}) }`)
    const { query } = await federated({ titles: schema }, { local: LOCAL_BOOKS, routes: BOOK_ROUTES })

    for (const [lot, title] of [
      [0.1, 'New 9'],
      [0.9, 'Local 1'],
      [0.1, 'New 9'],
    ]) {
      drawing(lot)
      expect(await query('{ book { title } }')).toEqual({ data: { book: { title } } })
    }
  })

  test('with any other label leaves the field where it was', async () => {
    const graph = await federated({ books: books(), titles: titles('from: "books", label: "new-titles"') })

    expect((await graph.query('{ books { title } }')).data.books[0]).toEqual({ title: 'Title 1' })
    expect(graph.titles.operations).toEqual([])
  })
})

describe.each(PATHS)('@inaccessible, %s', (_path, switches) => {
  test('hides a field, a type and an argument, and a hidden key still joins', async () => {
    const local = `type Query { book: Book @rest(upstream: "api", path: "/book") }
      type Book @key(fields: "id") { id: ID! @inaccessible, title: String }`
    const stock = federation2(
      `type Book @key(fields: "id") { id: ID!, left(raw: Int = 7 @inaccessible): Int, audit: Audit @inaccessible }
      type Audit @inaccessible { by: String }`,
      { Book: { left: ({ id }, { raw }) => id * raw } },
    )
    const { query } = await federated({ stock }, { local, routes: BOOK_ROUTES, switches })

    expect(await query('{ book { left } }')).toEqual({ data: { book: { left: 7 } } })
    for (const hidden of ['id', 'audit { by }', 'left(raw: 1)']) {
      expect(codesOf(await query(`{ book { ${hidden} } }`))).toEqual(INVALID)
    }
    expect((await query('{ __type(name: "Audit") { name } }')).data).toEqual({ __type: null })
  })

  test('keeps an enum value and a member of a union from clients, even where a subgraph returns it', async () => {
    const shop = federation2(
      `type Query { states(is: State): [State], finds: [Find] } enum State { OPEN, EMBARGOED @inaccessible }
      union Find = Hit | Draft type Hit { id: ID } type Draft @inaccessible { id: ID }`,
      {
        Query: {
          states: () => ['OPEN', 'EMBARGOED'],
          finds: () => ['Hit', 'Draft'].map((__typename) => ({ __typename })),
        },
      },
    )
    const { query } = await federated({ shop }, { switches })

    expect(codesOf(await query('{ states(is: EMBARGOED) }'))).toEqual(INVALID)
    const results = [await query('{ states }'), await query('{ finds { __typename } }')]
    expect(results.map(({ data }) => data)).toEqual([
      { states: ['OPEN', null] },
      { finds: [{ __typename: 'Hit' }, null] },
    ])
    expect(JSON.stringify(results)).not.toMatch(/EMBARGOED|Draft/)
  })
})

describe('interfaces and unions', () => {
  const mediumOf = ({ id }) => ({ __typename: id % 2 ? 'Film' : 'Song', id, name: `Name ${id}`, minutes: 90 })
  const media = () =>
    federation2(
      `type Query { media: [Medium], film: Film }
      interface Medium @key(fields: "id") { id: ID!, name: String }
      type Film implements Medium @key(fields: "id") { id: ID!, name: String, minutes: Int }
      type Song implements Medium @key(fields: "id") { id: ID!, name: String }`,
      {
        Query: { media: () => [{ id: 1 }, { id: 2 }].map(mediumOf), film: () => mediumOf({ id: 3 }) },
        Medium: { __resolveReference: mediumOf },
        Film: { __resolveReference: mediumOf },
        Song: { __resolveReference: mediumOf },
      },
    )
  const ratings = () =>
    federation2(
      `type Query { top: [Medium] }
      type Medium @key(fields: "id") @interfaceObject {
        id: ID!, stars: Int, name: String @external, slogan: String @requires(fields: "name")
      }`,
      {
        Query: { top: () => [{ id: '5' }, { id: '6' }] },
        Medium: { stars: ({ id }) => Number(id), slogan: ({ name }) => `${name}!` },
      },
    )

  test('@interfaceObject adds a field to all that implement an interface', async () => {
    const graph = await federated({ media: media(), ratings: ratings() })

    expect(await graph.query('{ media { __typename stars } film { stars minutes } }')).toEqual({
      data: {
        media: [
          { __typename: 'Film', stars: 1 },
          { __typename: 'Song', stars: 2 },
        ],
        film: { stars: 3, minutes: 90 },
      },
    })
    expect(new Set(keysSentTo(graph.ratings).map(({ __typename }) => __typename))).toEqual(new Set(['Medium']))
  })

  test('an entity interface tells which type an @interfaceObject has returned', async () => {
    const { query } = await federated({ media: media(), ratings: ratings() })

    expect(await query('{ top { stars } }')).toEqual({ data: { top: [{ stars: 5 }, { stars: 6 }] } })
    expect((await query('{ top { kind: __typename name ... on Film { minutes stars } } }')).data.top).toEqual([
      { kind: 'Film', name: 'Name 5', minutes: 90, stars: 5 },
      { kind: 'Song', name: 'Name 6' },
    ])
  })

  test('a field of an @interfaceObject requires one of the interface', async () => {
    const { query } = await federated({ media: media(), ratings: ratings() })

    expect(await query('{ media { slogan } film { slogan } top { slogan } }')).toEqual({
      data: {
        media: [{ slogan: 'Name 1!' }, { slogan: 'Name 2!' }],
        film: { slogan: 'Name 3!' },
        top: [{ slogan: 'Name 5!' }, { slogan: 'Name 6!' }],
      },
    })
  })

  test('each subgraph is asked only for its own members of a union', async () => {
    const finder = (root, member) =>
      federation2(
        `type Query { ${root}: [Find] } union Find = Book | ${member}
        type Book @key(fields: "id") { id: ID! } type ${member} { ${root}: Int }`,
        {
          Query: {
            [root]: () => [
              { __typename: 'Book', id: '1' },
              { __typename: member, [root]: 1 },
            ],
          },
        },
      )
    const { query } = await federated({ books: books(), a: finder('near', 'Shop'), b: finder('far', 'Depot') })

    const parts = 'fragment F on Find { ... on Book { title } ... on Shop { near } ... on Depot { far } }'
    expect(await query(`{ near { ...F } far { ...F } } ${parts}`)).toEqual({
      data: { near: [{ title: 'Title 1' }, { near: 1 }], far: [{ title: 'Title 1' }, { far: 1 }] },
    })
  })
})

test("hideTags takes a subgraph's tagged parts from one BFF alone", async () => {
  const tagged = books('cost: Int @tag(name: "staff"), audit: Audit } type Audit @tag(name: "staff") { by: String', {
    cost: () => 3,
  })
  const { query, urls } = await federated(
    { books: tagged },
    { bff: { hideTags: ['staff'] }, config: { bffs: { office: { profile: 'mobile', port: 0 } } } },
  )

  expect(codesOf(await query('{ books { cost } }'))).toEqual(INVALID)
  expect(codesOf(await query('{ books { audit { by } } }'))).toEqual(INVALID)
  expect((await clientOf(urls.office).query('{ books { cost } }')).data.books[0]).toEqual({ cost: 3 })
})

describe('@link', () => {
  const stock = (link, key, hidden) =>
    `extend schema @link(url: "https://specs.apollo.dev/federation/${link})
    type Book @${key}(fields: "id") { id: ID!, left: Int, cost: Int @${hidden} }`

  test.each([
    [
      'renamed imports',
      stock('v2.3", import: [{ name: "@key", as: "@id" }, { name: "@inaccessible", as: "@key" }]', 'id', 'key'),
    ],
    ['the federation__ prefix', stock('v2.0"', 'federation__key', 'federation__inaccessible')],
    ['a prefix of its own', stock('v2.5", as: "fed"', 'fed__key', 'fed__inaccessible')],
    ['a version above 2.9', stock('v2.11", import: ["@key", "@inaccessible"]', 'key', 'inaccessible')],
  ])('with %s', async (_what, sdl) => {
    const schema = federation2('type Book @key(fields: "id") { id: ID!, left: Int }', { Book: { left: () => 4 } })
    const { upstream } = await startSubgraph(schema)
    const more = {
      config: { upstreams: { stock: { ...upstream, sdl: 'stock.graphql' } } },
      files: { 'stock.graphql': sdl },
    }
    const { query } = await gatewayFor(LOCAL_BOOKS, BOOK_ROUTES, more)

    expect(await query('{ book { left } }')).toEqual({ data: { book: { left: 4 } } })
    expect(codesOf(await query('{ book { cost } }'))).toEqual(INVALID)
  })

  test("a subgraph's own directive is not Federation's of the same name", async () => {
    const own = federation1(
      `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
      directive @external(system: String) on FIELD_DEFINITION
      type Book @key(fields: "id") { id: ID!, left: Int @external(system: "depot") }`,
      { Book: { left: () => 4 } },
    )
    const { query } = await federated({ own }, { local: LOCAL_BOOKS, routes: BOOK_ROUTES })

    expect(await query('{ book { left } }')).toEqual({ data: { book: { left: 4 } } })
  })
})

test.each(PATHS)('a subgraph has its own names for the root types, %s', async (_path, switches) => {
  const notes = federation2(
    `schema { query: Reads, mutation: Writes }
    type Reads { note: String } type Writes { write: Written } type Written { after: Reads }`,
    { Reads: { note: () => 'Hello' }, Writes: { write: () => ({ after: {} }) } },
  )
  const { query } = await federated({ notes, books: books() }, { switches })

  expect(await query('{ __typename ...Q } fragment Q on Query { note }')).toEqual({
    data: { __typename: 'Query', note: 'Hello' },
  })
  expect(await query('mutation { write { after { __typename ... on Query { note } books { id } } } }')).toEqual({
    data: { write: { after: { __typename: 'Query', note: 'Hello', books: [{ id: '1' }, { id: '2' }] } } },
  })
})

test.each(PATHS)('mutations run in order, and what follows each is read afresh, %s', async (_path, switches) => {
  const written = []
  const local = `${LOCAL_BOOKS} type Mutation { rest: Book @rest(upstream: "api", method: POST, path: "/write") }`
  const write = (name) => () => written.push(name) && { id: '1' }
  const routes = { '/write': write('rest'), '/books': rowsFor((id) => ({ id, title: written.join() })) }
  const writer = (name) =>
    federation2(`type Mutation { ${name}: Book } type Book @key(fields: "id") { id: ID!, ${name}Seen: Int }`, {
      Mutation: { [name]: write(name) },
      Book: { [`${name}Seen`]: () => written.length },
    })
  const { query } = await federated({ a: writer('a'), b: writer('b') }, { local, routes, switches })

  expect(
    (await query('mutation { one: a { ...B } b { ...B } two: a { ...B } } fragment B on Book { title bSeen }')).data,
  ).toEqual({
    one: { title: 'a', bSeen: 1 },
    b: { title: 'a,b', bSeen: 2 },
    two: { title: 'a,b,a', bSeen: 3 },
  })
  expect((await query('mutation { one: rest { aSeen } a { aSeen } two: rest { aSeen } }')).data).toEqual({
    one: { aSeen: 4 },
    a: { aSeen: 5 },
    two: { aSeen: 6 },
  })
})

describe.each(PATHS)('values between the local SDL and a subgraph, %s', (_path, switches) => {
  const LONG = '9007199254740993'

  test('an enum has its @wire spelling towards REST alone', async () => {
    const local = `
      enum Size { SMALL @wire(name: "s"), LARGE @wire(name: "l") }
      type Query { box(size: Size): Box @rest(upstream: "api", path: "/boxes/\${args.size}") }
      type Box @key(fields: "size") @rest(upstream: "api", path: "/boxes/\${parent.size}") { size: Size!, litres: Int }`
    const routes = { '/boxes/s': { size: 's', litres: 1 }, '/boxes/l': { size: 'l', litres: 9 } }
    const packing = federation2(
      `enum Size { SMALL, LARGE } type Query { biggest: Box }
      type Box @key(fields: "size") { size: Size!, echo(other: Size = SMALL): [Size] }`,
      { Query: { biggest: () => ({ size: 'LARGE' }) }, Box: { echo: ({ size }, { other }) => [size, other] } },
    )
    const { query } = await federated({ packing }, { local, routes, switches })

    const screen = 'query($s: Size) { box(size: $s) { size a: echo b: echo(other: $s) } biggest { size litres } }'
    expect(await query(screen, { s: 'LARGE' })).toEqual({
      data: {
        box: { size: 'LARGE', a: ['LARGE', 'SMALL'], b: ['LARGE', 'LARGE'] },
        biggest: { size: 'LARGE', litres: 9 },
      },
    })
    expect(await query('{ box(size: SMALL) { size } }')).toEqual({ data: { box: { size: 'SMALL' } } })
  })

  test('a BigInt keeps its digits, and a DateTime its zone', async () => {
    const local = `
      type Query { entry(id: BigInt): Entry @rest(upstream: "api", path: "/entries/\${args.id}") }
      type Entry @key(fields: "id") @rest(upstream: "api", path: "/entries/\${parent.id}") { id: BigInt!, at: DateTime }`
    const at = '2030-01-31T12:00:00+05:30'
    const routes = { [`/entries/${LONG}`]: reply(200, `{ "id": ${LONG}, "at": "${at}" }`) }
    const ledger = federation2(
      `scalar BigInt scalar DateTime type Query { last: Entry }
      type Entry @key(fields: "id") { id: BigInt!, same: BigInt, big(n: BigInt): BigInt, when(t: DateTime): DateTime }`,
      {
        Query: { last: () => ({ id: LONG }) },
        Entry: { same: ({ id }) => id, big: (_, { n }) => n, when: (_, { t }) => t },
      },
    )
    const { query } = await federated({ ledger }, { local, routes, switches })

    const screen = `query($n: BigInt, $t: DateTime) { entry(id: ${LONG}) { same big(n: $n) when(t: $t) } }`
    expect(await query(screen, { n: LONG, t: at })).toEqual({ data: { entry: { same: LONG, big: LONG, when: at } } })
    expect(await query('{ last { id at } }')).toEqual({ data: { last: { id: LONG, at } } })
    expect(codesOf(await query('{ last { when(t: "soon") } }'))).toEqual(INVALID)
  })

  test('a long number from a subgraph keeps its digits', async () => {
    const schema = federation2('scalar Long type Query { entry: Entry } type Entry { id: ID, long: Long }')
    const graph = await federated({ ledger: schema }, { switches })
    graph.ledger.answer = () => reply(200, `{ "data": { "entry": { "id": ${LONG}, "long": ${LONG} } } }`)

    const response = await graph.post('/graphql', { query: '{ entry { id long } }' })

    expect(await response.text()).toBe(`{"data":{"entry":{"id":"${LONG}","long":${LONG}}}}`)
  })

  test('an input object is spelled and checked for REST, and reaches a subgraph as the client gave it', async () => {
    const local = `
      input Filter @wire(case: SNAKE) { minPages: Int = 1 @constraint(min: 1), sort: Sort, inner: [Filter!] }
      enum Sort { NEW @wire(name: "new") }
      type Query { local(filter: Filter): JSON @rest(upstream: "api", method: POST, path: "/find", body: "\${args.filter}") }`
    const routes = { '/find': ({ body }) => JSON.parse(body) }
    const search = federation2(
      `input Filter { minPages: Int = 1, sort: Sort, inner: [Filter!] } enum Sort { NEW }
      scalar JSON type Query { remote(filter: Filter): JSON }`,
      { Query: { remote: (_, { filter }) => filter } },
    )
    const graph = await federated({ search }, { local, routes, switches })

    const screen = 'query($f: Filter!) { local(filter: { inner: [$f] }) remote(filter: { inner: [$f] }) }'
    expect((await graph.query(screen, { f: { minPages: 5, sort: 'NEW' } })).data).toEqual({
      local: { min_pages: 1, inner: [{ min_pages: 5, sort: 'new' }] },
      remote: { minPages: 1, inner: [{ minPages: 5, sort: 'NEW' }] },
    })
    const refused = await graph.query(screen, { f: { minPages: 0 } })
    expect(codesOf(refused).sort()).toEqual(['local BAD_USER_INPUT', 'remote BAD_USER_INPUT'])
    expect([graph.calls.length, graph.search.operations.length]).toEqual([1, 1])
  })

  test('a fallback is noted under the names that the client chose', async () => {
    const local = `type Query { motto: String @rest(upstream: "api", path: "/down") @fallback(value: "Read") }
      extend type Book { views: Int @rest(upstream: "api", path: "/down") @fallback(value: 0) }`
    const { query } = await federated({ books: books() }, { local, routes: { '/down': reply(500) }, switches })

    const { extensions } = await query('{ m: motto all: books { v: views } }')

    expect(extensions.degraded.map(({ path }) => path.join('.')).sort()).toEqual(['all.0.v', 'all.1.v', 'm'])
  })
})
