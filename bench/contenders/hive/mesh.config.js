import { defineConfig, loadGraphQLHTTPSubgraph } from '@graphql-mesh/compose-cli'
import { loadGrpcSubgraph } from '@omnigraph/grpc'
import { loadOpenAPISubgraph } from '@omnigraph/openapi'

const { REST_URL, GRPC_ADDRESS, SCREEN, OPENAPI, PROTO } = process.env

const batched = (field, keyField) =>
  `@resolveTo(sourceName: "shop", sourceTypeName: "Query", sourceFieldName: "${field}", keyField: "${keyField}", keysArg: "id")`

const subgraphs = [{ sourceHandler: loadOpenAPISubgraph('shop', { source: OPENAPI, endpoint: REST_URL }) }]
let additionalTypeDefs = `
  extend type Item { product: Product ${batched('products', 'productId')} }
  extend type Product { seller: Seller ${batched('sellers', 'sellerId')} }`

if (SCREEN === 'grpc') {
  subgraphs.push({
    sourceHandler: loadGrpcSubgraph('inventory', {
      source: PROTO,
      endpoint: GRPC_ADDRESS,
      prefixQueryMethod: ['batch'],
    }),
  })
  additionalTypeDefs += ' extend type Product { stock: bench__Stock }'
}

// Mesh takes `Query.products(id)` for Product's key by its name, so the two subgraphs join with nothing more said.
if (SCREEN === 'mixed') {
  subgraphs.push({
    sourceHandler: loadGraphQLHTTPSubgraph('reviews', { endpoint: `${REST_URL}/graphql`, federation: true }),
  })
}

export const composeConfig = defineConfig({ subgraphs, additionalTypeDefs })
