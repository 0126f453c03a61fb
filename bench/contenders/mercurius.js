// Mercurius with its JIT and its own loaders, and no logger.
import Fastify from 'fastify'
import mercurius from 'mercurius'
import { backendCalls, requestJson, rowsById } from './clients.js'
import { SCHEMA } from './schema.js'

const backend = await backendCalls(requestJson)

/** Its loader cache serialises each parent to find equal ones. `rowsById` drops equal ids for less. */
const join = (key, fetchRows, select = (row) => row) => ({
  async loader(queries) {
    const ids = queries.map(({ obj }) => obj[key])
    const rows = await rowsById(ids, fetchRows)
    return ids.map((id) => select(rows.get(id)))
  },
  opts: { cache: false },
})

const app = Fastify()
app.register(mercurius, {
  schema: SCHEMA,
  jit: 1,
  resolvers: {
    Query: {
      user: (_, { id }) => backend.user(id),
      unread: (_, { userId }) => backend.unread(userId),
      orders: (_, { userId, limit }) => backend.orders(userId, limit),
    },
  },
  loaders: {
    Item: { product: join('productId', backend.products) },
    Product: {
      seller: join('sellerId', backend.sellers),
      stock: join('id', backend.stock),
      reviews: join('id', backend.reviews, (row) => row.reviews),
    },
  },
})
await app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' })
