# All that the reviews team adds to the gateway. Nothing in weft.yaml names it.
name: reviews
namespace: { prefix: /reviews }

upstreams:
  reviews:
    graphql: ${env.SHOP_REVIEWS_URL:-http://127.0.0.1:5007}/graphql
    sdl: ./reviews/subgraph.graphql
    timeout: 1s
    breaker: { minCalls: 4, coolDown: 2s }

schema: ./reviews/author.graphql

routes:
  - path: /latest
    operation: ./reviews/latest.graphql
