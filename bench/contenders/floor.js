// The floor: each screen written by hand, with no GraphQL, timeout, retry, breaker or limit.
import { createServer } from 'node:http'
import { backendCalls, pool, rowsById } from './clients.js'

/** `dispatch` is the cheapest way into undici. */
function dispatchJson(request) {
  return new Promise((resolve, reject) => {
    const chunks = []
    pool.dispatch(request, {
      onRequestStart() {},
      onResponseStart(controller, status) {
        if (status !== 200) controller.abort(new Error(`status ${status}`))
      },
      onResponseData: (_controller, chunk) => chunks.push(chunk),
      onResponseEnd: () => resolve(JSON.parse(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))),
      onResponseError: (_controller, error) => reject(error),
    })
  })
}

const backend = await backendCalls(dispatchJson)

async function userOf(userId) {
  const { id, name, email } = await backend.user(userId)
  return { id, name, email }
}

async function ordersOf(userId, limit) {
  const orders = await backend.orders(userId, limit)
  const productIds = []
  for (const { items } of orders) for (const { productId } of items) productIds.push(productId)
  const products = await rowsById(productIds, backend.products)
  const sellerIds = Array.from(products.values(), ({ sellerId }) => sellerId)
  const [sellers, stocks, reviewed] = await Promise.all([
    rowsById(sellerIds, backend.sellers),
    backend.stock && rowsById(products.keys(), backend.stock),
    backend.reviews && rowsById(products.keys(), backend.reviews),
  ])

  function productOf(productId) {
    const { id, name, price, sellerId } = products.get(productId)
    const seller = { id: sellerId, name: sellers.get(sellerId).name }
    if (stocks) return { id, name, price, seller, stock: { quantity: stocks.get(id).quantity } }
    if (reviewed) return { id, name, price, seller, reviews: reviewed.get(id).reviews }
    return { id, name, price, seller }
  }
  return orders.map(({ id, status, total, items }) => ({
    id,
    status,
    total,
    items: items.map(({ quantity, productId }) => ({ quantity, product: productOf(productId) })),
  }))
}

async function tiny({ id }) {
  return { user: await userOf(id) }
}

async function home({ id, limit }) {
  const [user, { count }, orders] = await Promise.all([userOf(id), backend.unread(id), ordersOf(id, limit)])
  return { user, unread: { count }, orders }
}

const screen = process.env.SCREEN === 'tiny' ? tiny : home

createServer({ keepAliveTimeout: 75_000 }, (request, response) => {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', async () => {
    const body = JSON.stringify({ data: await screen(JSON.parse(Buffer.concat(chunks)).variables) })
    response.writeHead(200, { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) }).end(body)
  })
}).listen(Number(process.env.PORT), '127.0.0.1')
