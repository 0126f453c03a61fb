import { Pool } from 'undici'

const BATCH_SIZE = 100

const JSON_HEADERS = { 'content-type': 'application/json' }
const REVIEWS_QUERY = `query ($representations: [_Any!]!) {
  _entities(representations: $representations) { ... on Product { reviews { id rating text } } }
}`

export const pool = new Pool(process.env.REST_URL)

/** undici as its manual shows it. */
export async function requestJson(request) {
  const { statusCode, body } = await pool.request(request)
  if (statusCode !== 200) throw new Error(`status ${statusCode}`)
  return body.json()
}

/** Fetches the rows of some ids, each once and in calls of at most 100, as Weft does. It gives them by id. */
export async function rowsById(ids, fetchRows) {
  const distinct = [...new Set(ids)]
  const calls = []
  for (let at = 0; at < distinct.length; at += BATCH_SIZE) calls.push(fetchRows(distinct.slice(at, at + BATCH_SIZE)))
  const rows = new Map()
  for (const batch of await Promise.all(calls)) for (const row of batch) rows.set(row.id, row)
  return rows
}

/** The calls behind the screens, made with `fetchJson`, which takes undici's request options. */
export async function backendCalls(fetchJson) {
  const getJson = (path) => fetchJson({ method: 'GET', path })
  const list = (resource) => (ids) => getJson(`/${resource}?id=${ids.map(encodeURIComponent).join('&id=')}`)
  return {
    user: (id) => getJson(`/users/${encodeURIComponent(id)}`),
    unread: (id) => getJson(`/unread?userId=${encodeURIComponent(id)}`),
    orders: (id, limit) => getJson(`/orders?userId=${encodeURIComponent(id)}&limit=${Number(limit)}`),
    products: list('products'),
    sellers: list('sellers'),
    stock: process.env.SCREEN === 'grpc' ? await stockCall() : undefined,
    reviews: process.env.SCREEN === 'mixed' ? reviewsCall(fetchJson) : undefined,
  }
}

/** Gives a row `{ id, reviews }` for each product. Entities come in the order asked, so their ids are not fetched. */
function reviewsCall(fetchJson) {
  return async (ids) => {
    const representations = ids.map((id) => ({ __typename: 'Product', id }))
    const body = JSON.stringify({ query: REVIEWS_QUERY, variables: { representations } })
    const { data, errors } = await fetchJson({ method: 'POST', path: '/graphql', headers: JSON_HEADERS, body })
    if (errors) throw new Error(errors[0].message)
    return data._entities.map(({ reviews }, at) => ({ id: ids[at], reviews }))
  }
}

/** gRPC is loaded only for the screen that needs it. */
async function stockCall() {
  const { credentials } = await import('@grpc/grpc-js')
  const { Inventory } = await import('../backend/inventory.js')
  const client = new Inventory(process.env.GRPC_ADDRESS, credentials.createInsecure(), { 'grpc.enable_channelz': 0 })
  return (ids) =>
    new Promise((resolve, reject) => {
      client.BatchGetStock({ ids }, (error, response) => (error ? reject(error) : resolve(response.items)))
    })
}
