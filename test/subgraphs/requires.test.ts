import { GraphQLError } from 'graphql'
import { expect, test } from 'vitest'
import { reply, rowsFor } from '../support/backend.ts'
import { federated, keysSentTo, textSentTo } from '../support/federated.ts'
import { codesOf } from '../support/gateway.ts'
import { federation2 } from '../support/subgraph.ts'

const fail = (code) => {
  throw new GraphQLError(`It is ${code}.`, { extensions: { code } })
}

const parcels = (Parcel = {}) =>
  federation2(
    `type Query { parcels: [Parcel] }
    type Parcel @key(fields: "id") {
      id: ID!, weight(unit: String = "kg"): Int, size: Size, sender: Person, handlers: [Person], content: Content
    }
    type Size @shareable { width: Int, height: Int }
    type Person @key(fields: "id") { id: ID! }
    union Content = Book | Wine
    type Book @shareable { pages: Int }
    type Wine @shareable { litres: Int }`,
    {
      Query: { parcels: () => [{ id: '1' }, { id: '2' }] },
      Parcel: {
        weight: ({ id }, { unit }) => id * (unit === 'g' ? 1000 : 1),
        size: ({ id }) => ({ width: id * 10, height: 3 }),
        sender: ({ id }) => ({ id: `p${id}` }),
        handlers: ({ id }) => [{ id: 'p0' }, { id: `p${id}` }],
        content: ({ id }) => (id === '1' ? { __typename: 'Book', pages: 90 } : { __typename: 'Wine', litres: 2 }),
        ...Parcel,
      },
    },
  )

const people = (Person = {}) =>
  federation2('type Person @key(fields: "id") { id: ID!, name: String, age: Int }', {
    Person: { name: ({ id }) => `Name ${id}`, age: ({ id }) => 30 + Number(id[1]), ...Person },
  })

const shipping = (fields, Parcel, more = '') =>
  federation2(`type Parcel @key(fields: "id") { id: ID!, ${fields} } ${more}`, { Parcel })

const byWeight = () =>
  shipping('weight(unit: String = "kg"): Int @external, cost: Int @requires(fields: "weight"), lane: String', {
    cost: ({ weight }) => weight * 5,
    lane: ({ id }) => `Lane ${id}`,
  })

test('a required field is fetched and sent, and is not shown to the client', async () => {
  const graph = await federated({ parcels: parcels(), shipping: byWeight() })

  expect(await graph.query('{ parcels { cost } }')).toEqual({ data: { parcels: [{ cost: 5 }, { cost: 10 }] } })
  expect(keysSentTo(graph.shipping)).toEqual([1, 2].map((n) => ({ __typename: 'Parcel', id: `${n}`, weight: n })))
  expect([graph.parcels.operations.length, graph.shipping.operations.length]).toEqual([1, 1])
})

test("a client's aliases and arguments do not change what is sent", async () => {
  const { query } = await federated({ parcels: parcels(), shipping: byWeight() })

  const { data } = await query('{ parcels { weight(unit: "g") id: weight(unit: "g") cost lane } }')
  expect(data.parcels[1]).toEqual({ weight: 2000, id: 2000, cost: 10, lane: 'Lane 2' })
  const swapped = await query('{ parcels { weight: id, id: __typename, lane: cost, cost: lane } }')
  expect(swapped.data.parcels[1]).toEqual({ weight: '2', id: 'Parcel', lane: 10, cost: 'Lane 2' })
})

test('a field that is skipped fetches nothing that it requires', async () => {
  const graph = await federated({ parcels: parcels({ weight: () => fail('ASKED') }), shipping: byWeight() })

  const result = await graph.query('query($no: Boolean!) { parcels { id cost @skip(if: $no) } }', { no: true })

  expect(result).toEqual({ data: { parcels: [{ id: '1' }, { id: '2' }] } })
  expect(graph.shipping.operations).toEqual([])
})

test('two fields require one field with different arguments', async () => {
  const graph = await federated({
    parcels: parcels(),
    shipping: shipping(
      `weight(unit: String = "kg"): Int @external
      grams: Int @requires(fields: "weight(unit: \\"g\\")")
      kilos: Int @requires(fields: "weight(unit: \\"kg\\")")`,
      { grams: ({ weight }) => weight, kilos: ({ weight }) => weight },
    ),
  })

  expect((await graph.query('{ parcels { grams kilos weight } }')).data.parcels[1]).toEqual({
    grams: 2000,
    kilos: 2,
    weight: 2,
  })
  expect(graph.shipping.operations).toHaveLength(1)
})

test('a requirement can be nested, and can choose among the members of a union', async () => {
  const { query } = await federated({
    parcels: parcels(),
    shipping: shipping(
      `size: Size @external, content: Content @external
      area: Int @requires(fields: "size { width height }")
      duty: Int @requires(fields: "content { ... on Book { pages } ... on Wine { litres } }")`,
      {
        area: ({ size }) => size.width * size.height,
        duty: ({ content }) => (content.__typename === 'Book' ? content.pages : content.litres * 100),
      },
      `type Size @shareable { width: Int, height: Int }
      union Content = Book | Wine type Book @shareable { pages: Int } type Wine @shareable { litres: Int }`,
    ),
  })

  expect((await query('{ parcels { area duty size { width: height } } }')).data.parcels).toEqual([
    { area: 30, duty: 90, size: { width: 3 } },
    { area: 60, duty: 200, size: { width: 3 } },
  ])
})

test('requirements are chained over three subgraphs, with one call to each', async () => {
  const graph = await federated({
    parcels: parcels(),
    shipping: byWeight(),
    tax: shipping('cost: Int @external, total: Int @requires(fields: "cost")', { total: ({ cost }) => cost + 1 }),
  })

  expect(await graph.query('{ parcels { total } }')).toEqual({ data: { parcels: [{ total: 6 }, { total: 11 }] } })
  expect(await graph.query('{ parcels { total cost } }')).toMatchObject({ data: { parcels: [{ cost: 5 }, {}] } })
  expect([graph.parcels, graph.shipping, graph.tax].map(({ operations }) => operations.length)).toEqual([2, 2, 2])
})

const labels = () =>
  shipping(
    `sender: Person @external, handlers: [Person] @external, weight(unit: String = "kg"): Int @external
    from: String @requires(fields: "sender { name }")
    isAdult: Boolean @requires(fields: "sender { age }")
    crew: [String] @requires(fields: "handlers { name }")
    sticker: Sticker @requires(fields: "sender { name age } weight")`,
    {
      from: ({ sender }) => sender.name,
      isAdult: ({ sender }) => sender.age > 31,
      crew: ({ handlers }) => handlers.map(({ name }) => name),
      sticker: ({ sender, weight }) => ({ text: `${sender.name}, ${sender.age}, ${weight}`, owner: { id: 'p9' } }),
    },
    `type Person @key(fields: "id") { id: ID!, name: String @external, age: Int @external }
    type Sticker { text: String, owner: Person }`,
  )

test('fields of different types require, through an entity, what a third subgraph has', async () => {
  const graph = await federated({ parcels: parcels(), people: people(), labels: labels() })
  const screen = '{ parcels { from isAdult crew sticker { text owner { name } } sender { age } } }'
  const parcel = (n) => ({
    from: `Name p${n}`,
    isAdult: n > 1,
    crew: ['Name p0', `Name p${n}`],
    sticker: { text: `Name p${n}, 3${n}, ${n}`, owner: { name: 'Name p9' } },
    sender: { age: 30 + n },
  })

  expect(await graph.query(screen)).toEqual({ data: { parcels: [parcel(1), parcel(2)] } })
  expect([graph.parcels, graph.people, graph.labels].map(({ operations }) => operations.length)).toEqual([1, 2, 1])

  const atOnce = await Promise.all(Array.from({ length: 8 }, () => graph.query(screen)))
  expect(atOnce).toEqual(Array(8).fill({ data: { parcels: [parcel(1), parcel(2)] } }))
})

test('a field fails with what it requires, and its subgraph is not asked for it', async () => {
  const weight = ({ id }) => (id === '1' ? fail('NO_SCALES') : 2)
  const graph = await federated({ parcels: parcels({ weight }), shipping: byWeight() })

  const result = await graph.query('{ parcels { cost } }')

  expect(result.data.parcels).toEqual([{ cost: null }, { cost: 10 }])
  expect(codesOf(result)).toEqual(['parcels.0.cost NO_SCALES'])
  expect(keysSentTo(graph.shipping).map(({ id }) => id)).toEqual(['2'])
})

test('a failure deep in a requirement fails only the fields that need that part', async () => {
  const name = ({ id }) => (id === 'p1' ? fail('NO_NAME') : id)
  const { query } = await federated({ parcels: parcels(), people: people({ name }), labels: labels() })

  const result = await query('{ parcels { from isAdult crew } }')

  expect(result.data.parcels).toEqual([
    { from: null, isAdult: false, crew: null },
    { from: 'p2', isAdult: true, crew: ['p0', 'p2'] },
  ])
  expect(codesOf(result).sort()).toEqual(['parcels.0.crew NO_NAME', 'parcels.0.from NO_NAME'])
})

test('a required null is sent as null, and an error of the field itself has its path', async () => {
  const { query } = await federated({
    parcels: parcels({ weight: ({ id }) => (id === '1' ? null : 2) }),
    shipping: shipping('weight(unit: String = "kg"): Int @external, cost: Int @requires(fields: "weight")', {
      cost: ({ weight }) => (weight === null ? -1 : fail('TOO_HEAVY')),
    }),
  })

  const result = await query('{ parcels { price: cost } }')

  expect(result.data.parcels).toEqual([{ price: -1 }, { price: null }])
  expect(codesOf(result)).toEqual(['parcels.1.price TOO_HEAVY'])
})

test('a subgraph requires a field that REST serves, also of an object that it returned itself', async () => {
  const local = `
    type Query { parcel: Parcel @rest(upstream: "api", path: "/parcel") }
    type Parcel @key(fields: "id")
      @rest(upstream: "api", path: "/parcels", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" }) {
      id: ID!
      weight: Int @from(path: "$.kg")
    }`
  const routes = { '/parcel': { id: 1, kg: 4 }, '/parcels': rowsFor((id) => ({ id, kg: id * 2 })) }
  const shipping = federation2(
    `type Query { late: [Parcel] }
    type Parcel @key(fields: "id") { id: ID!, weight: Int @external, cost: Int @requires(fields: "weight") }`,
    { Query: { late: () => [{ id: 7 }, { id: 8 }] }, Parcel: { cost: ({ weight }) => weight * 5 } },
  )
  const { query, calls } = await federated({ shipping }, { local, routes })

  expect(await query('{ parcel { cost } late { cost } }')).toEqual({
    data: { parcel: { cost: 20 }, late: [{ cost: 70 }, { cost: 80 }] },
  })
  expect(calls.sort()).toEqual(['GET /parcel', 'GET /parcels?id=7&id=8'])
})

test("a subgraph requires a field that the local SDL binds onto another subgraph's type", async () => {
  const local = `extend type Parcel {
    zone: Int @rest(upstream: "api", path: "/zones/\${parent.sender.name}")
    note: String @rest(upstream: "api", path: "/notes/\${parent.toll}")
  }`
  const routes = { '/zones/Name%20p1': 3, '/zones/Name%20p2': reply(500), '/notes/30': '"Dear"' }
  const tolls = shipping('zone: Int @external, toll: Int @requires(fields: "zone")', { toll: ({ zone }) => zone * 10 })
  const { query } = await federated({ parcels: parcels(), people: people(), tolls }, { local, routes })

  const result = await query('{ parcels { toll note } }')

  expect(result.data.parcels).toEqual([
    { toll: 30, note: '"Dear"' },
    { toll: null, note: null },
  ])
  expect(codesOf(result).sort()).toEqual(['parcels.1.note UPSTREAM_ERROR', 'parcels.1.toll UPSTREAM_ERROR'])
})

test('a field of an interface requires one that is @external on each member', async () => {
  const members = (fields) =>
    ['Box', 'Tube'].map((name) => `type ${name} implements Pack @key(fields: "id") { id: ID!, ${fields} }`)
  const { query } = await federated({
    scales: federation2(members('weight: Int').join(' ').replaceAll('implements Pack', ''), {
      Box: { weight: () => 1 },
      Tube: { weight: () => 2 },
    }),
    shipping: federation2(
      `type Query { packs: [Pack] } interface Pack { id: ID!, weight: Int, cost: Int }
      ${members('weight: Int @external, cost: Int @requires(fields: "weight")').join(' ')}`,
      {
        Query: { packs: () => ['Box', 'Tube'].map((__typename) => ({ __typename, id: '1' })) },
        Box: { cost: ({ weight }) => weight * 10 },
        Tube: { cost: ({ weight }) => weight * 100 },
      },
    ),
  })

  expect(await query('{ packs { cost } }')).toEqual({ data: { packs: [{ cost: 10 }, { cost: 200 }] } })
  expect(await query('{ packs { weight } }')).toEqual({ data: { packs: [{ weight: 1 }, { weight: 2 }] } })
  expect(await query('{ packs { ... on Box { weight } } }')).toEqual({ data: { packs: [{ weight: 1 }, {}] } })
})

test('under @defer, a field gets what it requires, and a type without a key its fields', async () => {
  const graph = await federated({ parcels: parcels(), people: people(), shipping: byWeight(), labels: labels() })
  const query = `{ parcels { size { ... @defer { width } } ... @defer { cost lane } ...F @defer } }
    fragment F on Parcel { from sender { name } }`

  const response = await graph.post('/graphql', { query }, { headers: { accept: 'multipart/mixed' } })

  const text = await response.text()
  const values = ['"width":20', '"cost":10', '"lane":"Lane 2"', '"from":"Name p2"', '"sender":{"name":"Name p2"}']
  for (const value of values) expect(text).toContain(value)
  expect(text).not.toMatch(/null|errors/)
  expect(textSentTo(graph.parcels, graph.people, graph.shipping)).not.toContain('@defer')
})

test('a subgraph that has another key is sent that key with the requirement', async () => {
  const graph = await federated({
    parcels: parcels(),
    codes: federation2('type Parcel @key(fields: "id") @key(fields: "code") { id: ID!, code: String! }', {
      Parcel: { code: ({ id }) => `C${id}` },
    }),
    shipping: federation2(
      `type Parcel @key(fields: "code") {
        code: String!, weight(unit: String = "kg"): Int @external, tag: String @requires(fields: "weight")
      }`,
      { Parcel: { tag: ({ code, weight }) => `${code}/${weight}` } },
    ),
  })

  expect(await graph.query('{ parcels { tag } }')).toEqual({ data: { parcels: [{ tag: 'C1/1' }, { tag: 'C2/2' }] } })
})
