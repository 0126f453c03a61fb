import { Validator } from '@seriousme/openapi-schema-validator'
import Ajv from 'ajv/dist/2020.js'
import { expect } from 'vitest'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'

/** A gateway with these routes, whose `operation` is the text of one, and its document, which has passed a validator. */
export async function describedGateway(schema, routes, { backend = {}, headers = {}, ...more } = {}) {
  const files = Object.fromEntries(routes.map(({ operation }, at) => [`${at}.graphql`, operation]))
  const bff = { ...more.bff, routes: routes.map((route, at) => ({ ...route, operation: `${at}.graphql` })) }
  const gateway = await gatewayFor(schema, backend, { ...more, files, bff })
  const document = await (await gateway.get('/openapi.json', { headers })).json()
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true })
  return { ...gateway, document, fits: fitsIn(document) }
}

/** Gives a function that tells whether a value fits one of the document's schemas. */
function fitsIn({ components }) {
  const ajv = new Ajv({ allowUnionTypes: true, validateFormats: false, keywords: ['components'] })
  const compiled = new Map()
  return (schema, value) => {
    if (!compiled.has(schema)) compiled.set(schema, ajv.compile({ ...schema, components }))
    return compiled.get(schema)(value)
  }
}

export const schemaIn = ({ content }) => Object.values(content)[0].schema

export const SHOP = `
  type Query {
    order(id: ID!): Order @rest(upstream: "api", path: "/orders/\${args.id}")
    search(text: String!, limit: Int, in: [Status!], filter: Filter, filters: [Filter!]): [Found!]!
      @rest(upstream: "api", path: "/search", query: { text: "\${args.text}", limit: "\${args.limit}" })
  }
  type Mutation {
    place(shop: Int!, items: [ItemInput!]!, pay: Payment, note: String): Order!
      @rest(upstream: "api", method: POST, path: "/orders", body: "\${args}")
  }
  input Filter { name: String, or: [Filter!] }
  input ItemInput { productId: ID!, quantity: Int! = 1 }
  input Payment @oneOf { card: String, voucher: BigInt }
  enum Status { NEW, PAID @wire(name: "paid") }
  interface Node { id: ID! }
  union Found = Order | Product | Shop
  type Product implements Node { id: ID!, name: String! }
  type Shop implements Node { id: ID! }
  type Order implements Node {
    id: ID!
    "In cents."
    total: BigInt!
    status: Status
    placedAt: DateTime @deprecated
    extra: JSON
    tags: [[String!]]
    eta: Int @rest(upstream: "api", path: "/eta")
    points: Int! @rest(upstream: "api", path: "/points") @fallback(value: 0)
  }`

export const SHOP_ROUTES = [
  {
    path: '/orders/:id(\\d+)',
    operation: `query Order($id: ID!, $full: Boolean = false) {
      order(id: $id) { number: id ...Money ... @include(if: $full) { placedAt extra tags eta points } }
    }
    fragment Money on Order { total status }`,
  },
  {
    path: '/search',
    operation: `query Search($text: String!, $limit: Int = 5, $in: [Status!] = PAID, $filter: Filter, $filters: [Filter!]) {
      hits: search(text: $text, limit: $limit, in: $in, filter: $filter, filters: $filters) {
        kind: __typename ... on Node { id } ... on Product { name }
      }
    }`,
  },
  {
    path: '/shops/:shop/orders',
    operation: `mutation Place($shop: Int!, $items: [ItemInput!]!, $pay: Payment, $note: String = "none") {
      place(shop: $shop, items: $items, pay: $pay, note: $note) { id }
    }`,
  },
]

const order = { id: 7, total: 1250, status: 'paid', placedAt: '2030-01-31 12:00', extra: [{}], tags: [['a'], null] }

/** `/eta` and `/points` are down. */
export const SHOP_BACKEND = {
  '/orders/7': order,
  '/search': [
    { __typename: 'Order', ...order },
    { __typename: 'Product', id: 1, name: 'Lamp' },
    { __typename: 'Shop', id: 2 },
  ],
  'POST /orders': order,
  '/eta': reply(500),
  '/points': reply(500),
}
