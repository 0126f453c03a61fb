import { readFileSync } from 'node:fs'
import { buildSchema, graphql } from 'graphql'
import { restService } from './rest-service.ts'
import type { Service } from './service.ts'

const NEWEST_FIRST = [
  { productId: '2', authorId: '2', stars: 5, text: 'Softer after every wash.' },
  { productId: '1', authorId: '1', stars: 5, text: 'Warm, and it does not itch.' },
  { productId: '3', authorId: '1', stars: 3, text: 'It slides on a wooden floor.' },
  { productId: '2', authorId: '1', stars: 4, text: 'Dries in no time.' },
  { productId: '5', authorId: '2', stars: 4, text: 'Take one size up.' },
]
const LATEST = 3

const SDL = readFileSync(new URL('../teams/reviews/subgraph.graphql', import.meta.url), 'utf8')

/** How a gateway asks for products by their keys. A library such as @apollo/subgraph would add this. */
const FEDERATION = `
  scalar _Any
  union _Entity = Product
  extend type Query { _entities(representations: [_Any!]!): [_Entity]! }`

function productOf(id: string): object {
  const own = NEWEST_FIRST.filter(({ productId }) => productId === id)
  return {
    __typename: 'Product',
    id,
    rating: own.length > 0 ? own.reduce((sum, { stars }) => sum + stars, 0) / own.length : null,
    reviews: ({ first }: { first: number }) => own.slice(0, Math.max(first, 0)).map(withProduct),
  }
}

function withProduct(review: { productId: string }): object {
  return { ...review, product: productOf(review.productId) }
}

/** An Apollo Federation subgraph. Of a product it knows nothing but the id. */
export function reviewsService(): Service {
  const schema = buildSchema(SDL + FEDERATION, { assumeValidSDL: true })
  const rootValue = {
    latestReviews: () => NEWEST_FIRST.slice(0, LATEST).map(withProduct),
    _entities: ({ representations }: { representations: { id: string }[] }) =>
      representations.map(({ id }) => productOf(id)),
  }

  return restService(async ({ route, body }) => {
    if (route !== 'POST /graphql') return undefined
    const { query, variables } = body as { query: string; variables?: Record<string, unknown> }
    return { json: await graphql({ schema, rootValue, source: query, variableValues: variables }) }
  })
}
