import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { nameOf, productOf, starsOf, stockOf } from './shop.js'

const RUBBISH = [
  (response) => response.writeHead(200, { 'content-type': 'application/json' }).end('[{"id":'),
  (response) => response.writeHead(200, { 'content-length': 1000 }).write('[', () => response.destroy()),
  (response) => response.writeHead(502, { 'content-type': 'text/html' }).end('<h1>Bad gateway</h1>'),
  (response) => response.socket.end('no HTTP at all\r\n\r\n'),
]

/** Each backend has a `url`, `stop` and `start`, and a `fault` that may be set to `hang` or `rubbish`. */
export async function startBackends(orders, random) {
  const users = ({ headers }) => ({ name: nameOf(headers['x-user']) })
  const answers = {
    USERS: users,
    USERS_TOO: users,
    ORDERS({ method, url, headers: { 'x-user': user } }, body, response) {
      if (url === '/events') return sendEvents(user, response)
      return method === 'POST' ? orders.place(user, JSON.parse(body).id) : orders.latestOf(user)
    },
    CATALOG: ({ url }) => new URLSearchParams(url.split('?')[1]).getAll('id').map(productOf),
    REVIEWS: (_, body) => ({ data: { _entities: entitiesFor(JSON.parse(body)) } }),
  }
  const backends = { STOCK: await startGrpc() }
  for (const [name, answer] of Object.entries(answers)) backends[name] = await startRest(answer, random)
  return backends
}

function entitiesFor({ variables }) {
  return variables.representations.map(({ id }) => ({ __typename: 'Product', stars: starsOf(id) }))
}

function sendEvents(user, response) {
  response.writeHead(200, { 'content-type': 'text/event-stream' })
  const timer = setInterval(() => response.write(`data: ${user}\n\n`), 50)
  response.on('close', () => clearInterval(timer))
}

async function startRest(answer, random) {
  const backend = { fault: undefined }
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => undefined)
    if (body === undefined || (backend.fault && request.url === '/events')) return response.destroy()
    // The work is done also where its reply is lost, which is what tempts a gateway to do it twice.
    const value = answer(request, body, response)
    if (value === undefined || backend.fault === 'hang') return
    if (backend.fault === 'rubbish') return random.pick(RUBBISH)(response)
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(value))
  })
  const listen = (port) => once(server.listen(port, '127.0.0.1'), 'listening')
  await listen(0)
  const { port } = server.address()
  const stop = () => server.close().closeAllConnections()
  return Object.assign(backend, { url: `http://127.0.0.1:${port}`, stop, start: () => listen(port) })
}

async function startGrpc() {
  const { Stocks } = loadSync(join(import.meta.dirname, 'project/stock.proto'), { arrays: true })
  const backend = { fault: undefined }
  function Get({ request: { ids } }, respond) {
    if (backend.fault === 'rubbish') respond(new Error('out of order'))
    else if (!backend.fault) respond(null, { stocks: ids.map((id) => ({ id, count: stockOf(id) })) })
  }
  let server
  function listen(port) {
    server = new Server()
    server.addService(Stocks, { Get })
    return promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, ServerCredentials.createInsecure())
  }
  const port = await listen(0)
  const stop = () => server.forceShutdown()
  return Object.assign(backend, { url: `http://127.0.0.1:${port}`, stop, start: () => listen(port) })
}
