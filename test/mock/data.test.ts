import { expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const mockOf = (schema, more = {}) => gatewayFor(schema, {}, { ...more, switches: { isMock: true } })

const SHOP = `
  type Query {
    product(id: ID!): Product @rest(upstream: "api", path: "/products/\${args.id}")
    orders(limit: Int, status: Status): [Order!]!
    search: [Found!]!
    nodes: [Node!]!
  }
  type Mutation {
    order(input: OrderInput!): OrderResult!
    cancel(id: ID!): Boolean
  }
  input OrderInput { productId: ID!, note: String }
  enum Status { NEW, PAID }
  interface Node { id: ID! }
  union Found = Product | Order
  union OrderResult = StockError | Order
  type StockError { message: String! }
  type Product implements Node { id: ID!, name: String!, price: Float!, imageUrl: String!, views: BigInt! }
  type Order implements Node {
    id: ID!, status: Status!, note: String, email: String!, createdAt: DateTime!, updatedAt: DateTime!, product: Product!
  }`

test('values look like their names, and are the same in both executors and in another gateway', async () => {
  const [one, other] = [await mockOf(SHOP), await mockOf(SHOP)]
  const document = '{ product(id: 7) { id name price imageUrl views } orders { id email createdAt updatedAt } }'

  const { data } = await one.queryBothWays(document)

  expect(data.product).toEqual({
    id: '7',
    name: 'Product 7',
    price: expect.toSatisfy((price) => /^\d+\.99$/.test(String(price))),
    imageUrl: 'https://example.com/images/product-7.png',
    views: expect.stringMatching(/^\d+$/),
  })
  expect(new Set(data.orders.map(({ id }) => id)).size).toBe(3)
  for (const { email, createdAt, updatedAt } of data.orders) {
    expect(email).toMatch(/^[\w-]+@example\.com$/)
    expect(Date.parse(updatedAt)).toBeGreaterThan(Date.parse(createdAt))
  }
  expect(await other.query(document)).toEqual({ data })
  expect([...one.calls, ...other.calls]).toEqual([])
})

test('an object is the same however it is reached', async () => {
  const { query } = await mockOf(SHOP)
  const [{ product }] = (await query('{ orders { product { id name price } } }')).data.orders

  expect(await query(`{ product(id: ${product.id}) { id name price } }`)).toEqual({ data: { product } })
})

test('arguments set the length of a list, up to a bound, and filter it', async () => {
  const { query } = await mockOf(SHOP)

  const { data } = await query(`{
    two: orders(limit: 2) { id }
    five: orders(limit: 5) { id }
    none: orders(limit: -1) { id }
    most: orders(limit: 2000000000) { id }
    paid: orders(status: PAID) { status }
  }`)

  expect([data.two, data.five, data.none, data.most].map(({ length }) => length)).toEqual([2, 5, 0, 100])
  expect(data.five.slice(0, 2)).toEqual(data.two)
  expect(data.paid).toEqual(Array(3).fill({ status: 'PAID' }))
})

test('a mutation succeeds, and shows its input', async () => {
  const { queryBothWays } = await mockOf(SHOP)
  const order = 'order(input: { productId: 7, note: "Ring twice" }) { ... on Order { note product { name } } }'

  expect(await queryBothWays(`mutation { ${order} cancel(id: 1) }`)).toEqual({
    data: { order: { note: 'Ring twice', product: { name: 'Product 7' } }, cancel: true },
  })
})

test('a list of a union or an interface has every member', async () => {
  const { data } = await (await mockOf(SHOP)).queryBothWays('{ search { __typename } nodes { __typename id } }')

  for (const list of [data.search, data.nodes])
    expect(new Set(list.map(({ __typename }) => __typename))).toEqual(new Set(['Product', 'Order']))
})

test('examples are read as the wire spells them, from the outside in, and never as templates', async () => {
  const { queryBothWays } = await mockOf(`
    type Query {
      pets: [Pet!]! @example(value: [
        { kind: "cat", id: 1, pet_name: "\${env.HOME} \${", size: "x-large", lives: "many" }
        { kind: "dog", id: 2, pet_name: null }
      ])
      cat(id: ID!): Cat
    }
    union Pet @discriminator(field: "kind", mapping: { cat: "Cat", dog: "Dog" }) = Dog | Cat
    enum Size { SMALL, HUGE @wire(name: "x-large") }
    type Cat @example(value: { pet_name: "Of the type", coat: "tabby" }) {
      id: ID!
      name: String @from(path: "$.pet_name")
      size: Size
      coat: String @example(value: "Of the field")
      lives: Int @example(value: 9)
    }
    type Dog { id: ID!, name: String @from(path: "$.pet_name") }`)
  const cat = { name: `\${env.HOME} \${`, size: 'HUGE', coat: 'tabby', lives: 9 }

  const result = await queryBothWays(`{
    pets { ... on Cat { name size coat lives } ... on Dog { id name } }
    known: cat(id: 1) { name size coat lives }
    other: cat(id: 5) { name }
  }`)

  expect(result).toEqual({ data: { pets: [cat, { id: '2', name: null }], known: cat, other: { name: 'Of the type' } } })
})

test('resolvers in code do not run, and scalars in code do', async () => {
  const { query } = await mockOf('scalar Day  type Query { greeting: String, opensOn: Day! }', {
    resolvers: `export default {
      Query: { greeting: () => { throw new Error('ran') } },
      Day: { serialize: (day) => day.toISOString().slice(0, 10), parseValue: (text) => new Date(text) },
    }`,
  })

  expect(await query('{ greeting opensOn }')).toEqual({
    data: { greeting: expect.stringMatching(/^Greeting \d+$/), opensOn: expect.stringMatching(/^202\d-\d\d-\d\d$/) },
  })
})

test('a cycle of lists ends at the limit on rows', async () => {
  const { query } = await mockOf('type Query { user: User }  type User { id: ID!, friends(first: Int): [User] }')
  const nested = `${'friends(first: 100) { '.repeat(5)} id ${'}'.repeat(5)}`

  expect(codesOf(await query(`{ user { ${nested} } }`))).toEqual([expect.stringContaining('LIMIT_EXCEEDED')])
})
