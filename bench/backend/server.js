// The one backend of every contender, over REST, GraphQL and gRPC. It keeps each reply's bytes, to cost little itself.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import * as data from './data.js'
import { Inventory } from './inventory.js'
import { LARGE_BYTES, largeBody, readSlowly } from './large-body.js'
import { executeOnReviews } from './reviews.js'

const MOST_REPLIES = 20_000

const replies = new Map()
let calls = 0

function remembered(key, make) {
  if (replies.size > MOST_REPLIES) replies.clear()
  if (!replies.has(key)) replies.set(key, make())
  return replies.get(key)
}

const json = (value) => Buffer.from(JSON.stringify(value))

function bytesFor(url) {
  const { pathname, searchParams: query } = new URL(url, 'http://backend')
  const [, resource, id] = pathname.split('/')
  if (resource === 'users') return json(data.user(id))
  if (resource === 'unread') return json(data.unread(query.get('userId')))
  if (resource === 'products') return json(query.getAll('id').map(data.product))
  if (resource === 'sellers') return json(query.getAll('id').map(data.seller))
  const [set, limit] = [data.orderSetOf(query.get('userId')), Number(query.get('limit'))]
  return remembered(`${set} ${limit}`, () => json(data.orders(set, limit)))
}

function send(response, bytes, status = 200) {
  response.writeHead(status, { 'content-type': 'application/json', 'content-length': bytes.length }).end(bytes)
}

function serveRest({ url }, response) {
  const bytes = remembered(url, () => bytesFor(url))
  send(response, bytes)
}

function serveSubgraph(request, response) {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', () => {
    const body = Buffer.concat(chunks).toString()
    try {
      const bytes = remembered(body, () => json(executeOnReviews(JSON.parse(body))))
      send(response, bytes)
    } catch ({ message }) {
      send(response, json({ errors: [{ message }] }), 400)
    }
  })
}

function serveEcho(request, response) {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', () => send(response, Buffer.concat(chunks)))
}

async function serveLarge(request, response) {
  if (request.method === 'PUT') return send(response, json({ bytes: await readSlowly(request) }))
  response.writeHead(200, { 'content-type': 'application/octet-stream', 'content-length': LARGE_BYTES })
  Readable.from(largeBody()).pipe(response)
}

const http = createServer({ maxHeaderSize: 1024 * 1024, keepAliveTimeout: 600_000 }, (request, response) => {
  calls++
  if (request.method === 'POST' && request.url === '/graphql') serveSubgraph(request, response)
  else if (request.url === '/echo') serveEcho(request, response)
  else if (request.url === '/large') serveLarge(request, response)
  else serveRest(request, response)
})
await once(http.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening')

const grpc = new Server()
grpc.addService(Inventory.service, {
  BatchGetStock({ request }, respond) {
    calls++
    respond(null, { items: request.ids.map(data.stock) })
  },
})
const grpcPort = await promisify(grpc.bindAsync.bind(grpc))('127.0.0.1:0', ServerCredentials.createInsecure())

process.on('message', () => process.send({ calls }))
process.on('disconnect', () => process.exit())
process.send({ restUrl: `http://127.0.0.1:${http.address().port}`, grpcAddress: `127.0.0.1:${grpcPort}` })
