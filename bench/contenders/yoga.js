// Plain Yoga with DataLoader: the measure for documents that are each seen once.
import { createServer } from 'node:http'
import DataLoader from 'dataloader'
import { createSchema, createYoga } from 'graphql-yoga'
import { backendCalls, requestJson, rowsById } from './clients.js'
import { SCHEMA } from './schema.js'

const backend = await backendCalls(requestJson)

const loaderOf = (fetchRows) =>
  new DataLoader(async (ids) => {
    const rows = await rowsById(ids, fetchRows)
    return ids.map((id) => rows.get(id))
  })

const resolvers = {
  Query: {
    user: (_, { id }) => backend.user(id),
    unread: (_, { userId }) => backend.unread(userId),
    orders: (_, { userId, limit }) => backend.orders(userId, limit),
  },
  Item: { product: ({ productId }, _, { products }) => products.load(productId) },
  Product: { seller: ({ sellerId }, _, { sellers }) => sellers.load(sellerId) },
}

const yoga = createYoga({
  schema: createSchema({ typeDefs: SCHEMA, resolvers }),
  context: () => ({ products: loaderOf(backend.products), sellers: loaderOf(backend.sellers) }),
})
createServer({ keepAliveTimeout: 75_000 }, yoga).listen(Number(process.env.PORT), '127.0.0.1')
