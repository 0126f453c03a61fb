// The reviews subgraph, on plain graphql-js.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSchema, graphqlSync } from 'graphql'
import { reviews } from './data.js'

export const REVIEWS_SDL = fileURLToPath(new URL('./reviews.graphql', import.meta.url))

/** What Apollo Federation 2 has a subgraph add to its own SDL. */
const FEDERATION = `
  directive @link(url: String!, import: [link__Import]) repeatable on SCHEMA
  directive @key(fields: federation__FieldSet!) repeatable on OBJECT
  scalar link__Import
  scalar federation__FieldSet
  scalar _Any
  union _Entity = Product
  type _Service { sdl: String! }
  type Query {
    _entities(representations: [_Any!]!): [_Entity]!
    _service: _Service!
  }`

const sdl = readFileSync(REVIEWS_SDL, 'utf8')
const schema = buildSchema(sdl + FEDERATION)

const rootValue = {
  _service: { sdl },
  _entities: ({ representations }) =>
    representations.map(({ __typename, id }) => ({ __typename, id, reviews: reviews(id) })),
}

export function executeOnReviews({ query, variables, operationName }) {
  return graphqlSync({ schema, rootValue, source: query, variableValues: variables, operationName })
}
