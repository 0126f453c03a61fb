// One host of a backend, in any protocol. It is plain JavaScript so that it can also run as a process of its own.
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { ReflectionService } from '@grpc/reflection'
import { buildSchema, graphql, parse, subscribe } from 'graphql'
import { useServer } from 'graphql-ws/use/ws'
import { WebSocketServer } from 'ws'

export const PROTOS = {
  'hosts.proto': `syntax = "proto3";
    service Hosts { rpc Who(Ask) returns (Host); rpc Write(Ask) returns (Host); rpc Watch(Ask) returns (stream Host); }
    message Ask { int32 n = 1; }
    message Host { string name = 1; }`,
  'health.proto': `syntax = "proto3";
    package grpc.health.v1;
    service Health { rpc Check(HealthCheckRequest) returns (HealthCheckResponse); }
    message HealthCheckRequest { string service = 1; }
    message HealthCheckResponse { enum ServingStatus { UNKNOWN = 0; SERVING = 1; NOT_SERVING = 2; } ServingStatus status = 1; }`,
}

export const SDL = `type Query { who(n: Int): Host } type Mutation { write: Host } type Subscription { watch: Host }
  type Host { name: String }`

const NAMED = { type: 'object', properties: { name: { type: 'string' } } }
const ANSWERS = { 200: { description: 'Its name', content: { 'application/json': { schema: NAMED } } } }
const OPENAPI = {
  openapi: '3.0.3',
  info: { title: 'Hosts', version: '1' },
  paths: { '/who': { get: { operationId: 'imported', responses: ANSWERS } } },
}

/**
 * `calls` and `checks` record what it is sent. Tests may set `isHealthy`, and `before`, which runs before each answer
 * and may throw `{ status }` or, for gRPC, `{ code }`. With `tls.ca`, it asks for a client's certificate.
 */
export async function serveHost({ protocol, name, address = '127.0.0.1', port = 0, tls, protos, delay }) {
  const host = { name, calls: [], checks: [], isHealthy: true, before: () => delay && sleep(delay) }
  host.answer = async (call) => {
    host.calls.push(call)
    await host.before()
    return { name }
  }
  const start = (on) => (protocol === 'grpc' ? serveGrpc : serveHttp)(host, { address, port: on, tls, protos })
  Object.assign(host, await start(port))
  host.restart = async () => void Object.assign(host, await start(host.port))
  host.url = `${tls ? 'https' : 'http'}://${address}:${host.port}${protocol === 'graphql' ? `/${name}/graphql` : ''}`
  return host
}

async function serveHttp(host, { address, port, tls }) {
  const schema = buildSchema(SDL)
  const describe = ({ method, url, headers, socket }) => ({
    line: `${method} ${url}`,
    headers,
    authority: headers.host,
    client: socket.getPeerCertificate?.().subject?.CN,
  })
  const rootFor = (request) => ({
    who: () => host.answer(describe(request)),
    write: () => host.answer(describe(request)),
    async *watch() {
      yield { watch: await host.answer(describe(request)) }
    },
  })

  async function answer(request, response) {
    const body = await text(request)
    if (request.url === '/healthz' || body.includes('{ __typename }')) {
      host.checks.push(describe(request))
      return host.isHealthy ? 'fine' : Promise.reject({ status: 503 })
    }
    if (request.url === '/openapi.json') return JSON.stringify(OPENAPI)
    if (!request.url.endsWith('/graphql')) return JSON.stringify(await host.answer({ ...describe(request), body }))

    const { query, variables: variableValues } = JSON.parse(body)
    const args = { schema, rootValue: rootFor(request), variableValues }
    if (request.headers.accept !== 'text/event-stream') return JSON.stringify(await graphql({ ...args, source: query }))
    const { value } = await (await subscribe({ ...args, document: parse(query) })).next()
    response.setHeader('content-type', 'text/event-stream')
    return `event: next\ndata: ${JSON.stringify(value)}\n\nevent: complete\ndata:\n\n`
  }

  const server = tls ? https.createServer({ ...tls, requestCert: Boolean(tls.ca) }) : http.createServer()
  server.on('request', (request, response) => {
    response.setHeader('content-type', 'application/json')
    answer(request, response).then(
      (body) => response.end(body),
      ({ status }) => (status ? response.writeHead(status).end() : response.destroy()),
    )
  })
  const sockets = new WebSocketServer({ server })
  const onSubscribe = ({ extra }, _id, { query }) => ({
    schema,
    document: parse(query),
    rootValue: rootFor(extra.request),
  })
  useServer({ onSubscribe }, sockets)

  async function stop() {
    const closed = new Promise((resolve) => server.close(resolve))
    for (const socket of sockets.clients) socket.terminate()
    server.closeAllConnections()
    await closed
  }
  await once(server.listen(port, address), 'listening')
  return { port: server.address().port, server, stop }
}

async function serveGrpc(host, { address, port, tls, protos }) {
  const [hosts, health] = Object.keys(PROTOS).map((file) => loadSync(`${protos}/${file}`))
  const describe = (call) => ({
    line: call.getPath(),
    headers: call.metadata.getMap(),
    authority: call.getHost(),
    client: call.getAuthContext().sslPeerCertificate?.subject.CN,
  })
  const unary = (call, respond) => host.answer(describe(call)).then((answer) => respond(null, answer), respond)
  async function Watch(call) {
    call.write(await host.answer(describe(call)))
    call.end()
  }
  function Check(call, respond) {
    host.checks.push(describe(call))
    respond(null, { status: host.isHealthy ? 'SERVING' : 'NOT_SERVING' })
  }

  const server = new Server()
  server.addService(hosts.Hosts, { Who: unary, Write: unary, Watch })
  server.addService(health['grpc.health.v1.Health'], { Check })
  new ReflectionService(hosts).addToServer(server)
  const pairs = tls && [{ cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) }]
  const credentials = tls
    ? ServerCredentials.createSsl(tls.ca ? Buffer.from(tls.ca) : null, pairs, Boolean(tls.ca))
    : ServerCredentials.createInsecure()
  const bound = await promisify(server.bindAsync.bind(server))(`${address}:${port}`, credentials)
  return { port: bound, stop: () => server.forceShutdown() }
}
