import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { rowsFor } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { plain, startSubgraph } from '../support/subgraph.ts'
import { eventually } from './clients.ts'

export const END = Symbol('end')

/** The events of a test. `open` counts the streams that a server is reading from it, and `taken` the events it took. */
export class Ticker {
  open = 0
  taken = 0
  asked = []
  /** Once set, it makes every event, as fast as they are taken. */
  endless = undefined
  #streams = new Set()

  /** An `Error` is thrown into the server. */
  async send(...events) {
    await eventually(() => this.open).toBeGreaterThan(0)
    for (const stream of this.#streams) {
      stream.waiting.push(...events)
      stream.wake?.()
    }
  }

  end = () => this.send(END)

  stream(args) {
    const stream = { waiting: [] }
    const leave = () => {
      if (this.#streams.delete(stream)) this.open--
      stream.wake?.()
      return { done: true }
    }
    const next = async () => {
      if (this.endless) stream.waiting.push(this.endless(this.taken))
      if (stream.waiting.length === 0) await new Promise((wake) => Object.assign(stream, { wake }))
      const value = stream.waiting.shift() ?? END
      if (value === END || !this.#streams.has(stream)) return leave()
      if (value instanceof Error) throw leave() && value
      this.taken++
      return { value }
    }
    this.asked.push({ ...args })
    this.#streams.add(stream)
    this.open++
    return { [Symbol.asyncIterator]: () => ({ next, return: async () => leave() }) }
  }
}

const TICK = 'n: Int, productId: ID, text: String'
const JOIN = `product: Product
  @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.productId}" })`
const COMMON = `
  type Query { hello: String @rest(upstream: "api", path: "/hello") }
  type Product { id: ID, name: String }`

export const PROTO = `syntax = "proto3";
  service Clock { rpc Watch(Topic) returns (stream Tick); rpc Now(Topic) returns (Tick); }
  message Topic { string topic = 1; int64 from = 2; }
  message Tick { int32 n = 1; int64 product_id = 2; string text = 3; }`

export const TICKS_SDL = `scalar JSON
  type Query { ok: Boolean }
  type Subscription { ticks(topic: String, from: JSON): Tick }
  type Tick { ${TICK} }`

async function subgraphSource(ticker, subscriptions) {
  const ticks = { subscribe: (_root, args) => ticker.stream(args), resolve: (event) => event }
  const server = await startSubgraph(plain(TICKS_SDL, { Subscription: { ticks } }))
  return {
    server,
    schema: `${COMMON} extend type Tick { ${JOIN} }`,
    upstream: { ...server.upstream, subscriptions },
    headers: () => server.operations.map(({ headers }) => headers),
  }
}

async function grpcSource(ticker) {
  async function Watch(request, call) {
    const events = ticker.stream(request)[Symbol.asyncIterator]()
    call.on('cancelled', () => events.return())
    try {
      for await (const event of { [Symbol.asyncIterator]: () => events }) {
        if (!call.write(event)) await once(call, 'drain')
      }
      call.end()
    } catch (error) {
      call.emit('error', error)
    }
    await new Promise(() => {})
  }
  const server = await startGrpcBackend(PROTO, { Watch, Now: () => ({ n: 12 }) })
  return {
    server,
    schema: `${COMMON} type Tick { ${TICK} ${JOIN} }
      extend type Query { now: Tick @grpc(upstream: "clock", method: "Clock/Now") }
      type Subscription {
        ticks(topic: String, from: JSON): Tick
          @grpc(upstream: "clock", method: "Clock/Watch", request: { topic: "\${args.topic}", from: "\${args.from}" })
      }`,
    upstream: server.upstream,
    headers: () => server.calls.map(({ metadata }) => metadata),
  }
}

/** Gives an expression by which a resolver module, which runs in this process, reaches `value`. */
export function shared(value) {
  const key = randomUUID()
  globalThis[key] = value
  onTestFinished(() => delete globalThis[key])
  return `globalThis['${key}']`
}

function codeSource(ticker) {
  return {
    schema: `${COMMON} type Tick { ${TICK} ${JOIN} } type Subscription { ticks(topic: String, from: JSON): Tick }`,
    resolvers: `export default {
      Subscription: { ticks: { subscribe: (_, args) => ${shared(ticker)}.stream(args), resolve: (event) => event } },
    }`,
  }
}

const STARTERS = {
  'graphql-ws': (ticker) => subgraphSource(ticker, 'ws'),
  'graphql-sse': (ticker) => subgraphSource(ticker, 'sse'),
  gRPC: grpcSource,
  code: codeSource,
}

export const SOURCES = Object.keys(STARTERS)
export const UPSTREAMS = SOURCES.filter((kind) => kind !== 'code')

export const TICKS = 'subscription { ticks { n } }'

/** A gateway whose `Subscription.ticks` comes from that kind of source. `clock` is laid over its upstream. */
export async function tickingGateway(kind, { clock, config, schema = '', ...more } = {}) {
  const ticker = new Ticker()
  const source = await STARTERS[kind](ticker)
  const upstreams = { ...(source.upstream && { clock: { ...source.upstream, ...clock } }), ...config?.upstreams }
  const routes = { '/products': rowsFor((id) => ({ id, name: `Product ${id}` })), '/hello': 'Hello' }
  const running = await gatewayFor(source.schema + schema, routes, {
    resolvers: source.resolvers,
    ...more,
    config: { ...config, upstreams },
  })
  return { ...running, ticker, source }
}

export const numbered = (count) => Array.from({ length: count }, (_, n) => ({ n }))
export const upTo = (count) => Array.from({ length: count }, (_, n) => n)

/** Holds an answer back until the test gives it. */
export function gate() {
  let open
  const opened = new Promise((resolve) => {
    open = resolve
  })
  return { open, wait: () => opened }
}
