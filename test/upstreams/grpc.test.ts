import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { constants, createServer as createHttp2Server } from 'node:http2'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { Metadata, status } from '@grpc/grpc-js'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { hang, inTurn } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { problemsOfSchema, ROOT } from '../support/project.ts'

const PROTO = `syntax = "proto3";
package t;
import "google/protobuf/timestamp.proto";
service Things {
  rpc Echo(Thing) returns (Thing);
  rpc BatchGet(Ids) returns (List);
  rpc Watch(Ids) returns (stream Thing);
}
enum Colour { RED = 0; BLUE = 1; }
message Thing {
  int64 big_id = 1;
  string display_name = 2;
  bool active = 3;
  Colour colour = 4;
  repeated int32 sizes = 5;
  map<string, Part> parts = 6;
  optional int32 rank = 7;
  Part main_part = 8;
  google.protobuf.Timestamp made_at = 9;
  bytes blob = 10;
  optional float price = 11;
}
message Part { int32 weight = 1; }
message Ids { repeated string ids = 1; }
message List { repeated Thing things = 1; }`

const echo = '@grpc(upstream: "rpc", method: "t.Things/Echo", request: "${args.thing}")'
const schema = `
  type Query {
    echo(thing: JSON): JSON ${echo}
    big(id: BigInt): BigInt @grpc(upstream: "rpc", method: "t.Things/Echo", request: { bigId: "\${args.id}" }, select: "$.bigId")
    items: [Item] @rest(upstream: "api", path: "/items")
  }
  type Mutation { write(thing: JSON): JSON ${echo} }
  type Item {
    thing: Thing @grpc(upstream: "rpc", method: "t.Things/BatchGet", request: { ids: "\${keys}" }, select: "$.things",
                       batch: { key: "\${parent.thingId}", match: "bigId" })
  }
  type Thing { displayName: String! }`

async function gatewayWith(handlers, options = {}, more = {}) {
  const rpc = await startGrpcBackend(PROTO, handlers)
  const config = { upstreams: { rpc: { ...rpc.upstream, ...options } }, ...more }
  return { ...(await gatewayFor(schema, { '/items': [1, 2, 3].map((thingId) => ({ thingId })) }, { config })), rpc }
}

const failWith =
  (code, details = 'the reason') =>
  () =>
    Promise.reject({ code, details })
const ECHO = 'query($thing: JSON) { echo(thing: $thing) }'

test('messages are proto3 JSON with their defaults written out', async () => {
  const { query } = await gatewayWith({ Echo: (thing) => thing })
  const full = {
    bigId: '5',
    displayName: 'a',
    active: true,
    colour: 'BLUE',
    sizes: [1],
    parts: { x: { weight: 0 } },
    rank: 0,
    mainPart: { weight: 0 },
    madeAt: '2030-01-31T12:00:00.500Z',
    blob: 'AAE=',
    price: 19.99,
  }

  expect((await query(ECHO, { thing: full })).data.echo).toEqual(full)
  expect((await query(ECHO)).data.echo).toEqual({
    bigId: '0',
    displayName: '',
    active: false,
    colour: 'RED',
    sizes: [],
    parts: {},
    blob: '',
  })
})

test('an int64 keeps every digit in both directions', async () => {
  const { queryBothWays, rpc } = await gatewayWith({ Echo: (thing) => thing })

  expect(await queryBothWays('{ big(id: 9007199254740993) }')).toEqual({ data: { big: '9007199254740993' } })
  expect(rpc.calls[2].request).toEqual({ bigId: '9007199254740993' })
})

test('numeric keys from REST join with string and int64 fields, in one rpc', async () => {
  const things = [3, 1].map((bigId) => ({ bigId, displayName: `n${bigId}` }))
  const { query, rpc } = await gatewayWith({ BatchGet: () => ({ things }) })

  const { data } = await query('{ items { thing { displayName } } }')
  expect(data.items).toEqual([{ thing: { displayName: 'n1' } }, { thing: null }, { thing: { displayName: 'n3' } }])
  expect(rpc.calls).toMatchObject([{ method: 'BatchGet', request: { ids: ['1', '2', '3'] } }])
})

test.each([{ colour: 'GREEN' }, { sizes: ['x'] }, { unknown: 1 }, 'text'])(
  'the input %j makes no call',
  async (thing) => {
    const { query, rpc } = await gatewayWith({ Echo: () => ({}) })

    expect(codesOf(await query(ECHO, { thing }))).toEqual(['echo BAD_USER_INPUT'])
    expect(rpc.calls).toEqual([])
  },
)

test.each([
  ['INVALID_ARGUMENT', { code: 'BAD_USER_INPUT', details: { status: 'INVALID_ARGUMENT', message: 'the reason' } }, 1],
  ['ALREADY_EXISTS', { code: 'CONFLICT', details: { status: 'ALREADY_EXISTS', message: 'the reason' } }, 1],
  ['UNAUTHENTICATED', { code: 'UNAUTHENTICATED' }, 1],
  ['PERMISSION_DENIED', { code: 'FORBIDDEN' }, 1],
  ['RESOURCE_EXHAUSTED', { code: 'RATE_LIMITED' }, 1],
  ['DEADLINE_EXCEEDED', { code: 'UPSTREAM_TIMEOUT' }, 1],
  ['INTERNAL', { code: 'UPSTREAM_ERROR' }, 1],
  ['UNAVAILABLE', { code: 'UPSTREAM_UNAVAILABLE' }, 3],
  ['NOT_FOUND', undefined, 1],
])('the status %s becomes %j', async (name, extensions, tries) => {
  const { query, rpc } = await gatewayWith({ Echo: failWith(status[name]) })

  const { data, errors } = await query(ECHO)
  expect(data).toEqual({ echo: null })
  expect(errors?.[0].extensions).toEqual(extensions)
  expect(errors?.[0].message ?? '').not.toContain('the reason')
  expect(rpc.calls).toHaveLength(tries)
})

test('a write is sent once', async () => {
  const { query, rpc } = await gatewayWith({ Echo: failWith(status.UNAVAILABLE) })

  expect(codesOf(await query('mutation { write }'))).toEqual(['write UPSTREAM_UNAVAILABLE'])
  expect(rpc.calls).toHaveLength(1)
})

describe('a write that a server turns away unread', () => {
  /** `turnAway` gives true for a stream that it has dealt with. Any other is an rpc that is served. */
  async function startServer(turnAway) {
    const counts = { streams: 0, served: 0 }
    const server = createHttp2Server().on('stream', (stream) => {
      stream.on('error', () => {}).resume()
      if (turnAway(stream, ++counts.streams)) return
      counts.served++
      stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true })
      stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' })).end(Buffer.alloc(5))
    })
    server.on('session', (session) => onTestFinished(() => session.destroy()))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    return { url: `http://127.0.0.1:${server.address().port}`, counts }
  }
  const refuse = (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM) ?? true
  const goAway = (stream) => stream.session.goaway(constants.NGHTTP2_NO_ERROR, stream.id - 2) ?? true
  const write = async ({ query }) => codesOf(await query('mutation { write }'))

  test.each([
    ['REFUSED_STREAM', refuse],
    ['GOAWAY', goAway],
  ])('by %s is served all the same, once', async (_how, turnAway) => {
    const { url, counts } = await startServer((stream, count) => count === 2 && turnAway(stream))
    const gateway = await gatewayWith({}, { grpc: url })

    expect([await write(gateway), await write(gateway)]).toEqual([[], []])
    expect(counts).toEqual({ streams: 3, served: 2 })
  })

  test('twice goes to another host', async () => {
    const [refusing, other] = [await startServer(refuse), await startServer(() => false)]

    expect(await write(await gatewayWith({}, { grpc: [refusing.url, other.url] }))).toEqual([])
    expect([refusing.counts.streams, other.counts.served]).toEqual([2, 1])
  })

  test('is not sent again where the server may have read it', async () => {
    const dropAll = (stream) => stream.session.destroy() ?? true
    const { url, counts } = await startServer(dropAll)

    expect(await write(await gatewayWith({}, { grpc: url }))).toHaveLength(1)
    expect(counts.streams).toBe(1)
  })
})

describe("a server's pushback", () => {
  const pushBack = (pause) => () => {
    const metadata = Metadata.fromHttp2Headers({ 'grpc-retry-pushback-ms': pause })
    return Promise.reject({ code: status.UNAVAILABLE, metadata })
  }

  test.each(['-1', 'never', '60000'])('of %s leaves no retry', async (pause) => {
    const { query, rpc } = await gatewayWith({ Echo: pushBack(pause) })

    expect(codesOf(await query(ECHO))).toEqual(['echo UPSTREAM_UNAVAILABLE'])
    expect(rpc.calls).toHaveLength(1)
  })

  test('is waited out', async () => {
    const times = []
    const Echo = () => (times.push(performance.now()) === 1 ? pushBack('100')() : { rank: 1 })
    const { query } = await gatewayWith({ Echo })

    expect((await query(ECHO)).data.echo.rank).toBe(1)
    expect(times[1] - times[0]).toBeGreaterThan(90)
  })
})

test('a binary header keeps each of its values, and must be base64', async () => {
  const seen = []
  const Echo = (_thing, { metadata }) => seen.push(metadata.get('x-seal-bin').map((bytes) => [...bytes])) && {}
  const { query } = await gatewayWith({ Echo }, { forwardHeaders: ['x-seal-bin'] })

  await query(ECHO, {}, { 'x-seal-bin': 'AQ==, Ag,AwQ' })
  expect(codesOf(await query(ECHO, {}, { 'x-seal-bin': 'a seal!' }))).toEqual(['echo BAD_USER_INPUT'])
  expect(seen).toEqual([[[1], [2], [3, 4]]])
})

test('a header that HTTP/2 forbids fails the call at once', async () => {
  const { query, rpc } = await gatewayWith({ Echo: () => ({}) }, { forwardHeaders: ['http2-settings'] })

  expect(codesOf(await query(ECHO, {}, { 'http2-settings': 'AA' }))).toEqual(['echo BAD_USER_INPUT'])
  expect(rpc.calls).toEqual([])
})

test('the header rules apply to metadata', async () => {
  function Echo(_thing, call) {
    call.sendMetadata(Metadata.fromHttp2Headers({ 'x-version': '2', 'x-internal': '1' }))
    return {}
  }
  const rules = { forwardHeaders: ['x-tenant'], returnHeaders: ['x-version'], headers: { 'X-Key': 'k' } }
  const { post, rpc } = await gatewayWith({ Echo }, rules)

  const { headers } = await post(
    '/graphql',
    { query: ECHO },
    { headers: { 'x-tenant': 't', 'x-other': 'o', 'x-request-id': 'r' } },
  )
  expect(rpc.calls[0].metadata).toEqual({
    'x-tenant': 't',
    'x-key': 'k',
    'x-request-id': 'r',
    'user-agent': expect.any(String),
  })
  expect([headers.get('x-version'), headers.get('x-internal')]).toEqual(['2', null])
})

test('the reply limit applies', async () => {
  const { query } = await gatewayWith(
    { Echo: () => ({ displayName: 'a'.repeat(2000) }) },
    {},
    { limits: { reply: '1kb' } },
  )

  expect(codesOf(await query(ECHO))).toEqual(['echo LIMIT_EXCEEDED'])
})

test('a timeout cancels the rpc, whose deadline the backend knew', async () => {
  let timeLeft
  function Echo(_thing, call) {
    timeLeft = call.getDeadline() - Date.now()
    return hang()
  }
  const { query, rpc } = await gatewayWith({ Echo }, { timeout: '500ms' })

  expect(codesOf(await query(ECHO))).toEqual(['echo UPSTREAM_TIMEOUT'])
  await vi.waitFor(() => expect(rpc.calls).toMatchObject([{ wasCancelled: true }]))
  expect(timeLeft).toBeLessThan(1000)
})

test('the first call after a restart gets through', async () => {
  const { query, rpc } = await gatewayWith({ Echo: inTurn({ rank: 1 }, { rank: 2 }) })

  await query(ECHO)
  rpc.stop()
  expect(codesOf(await query(ECHO))).toEqual(['echo UPSTREAM_UNAVAILABLE'])
  await rpc.restart()
  expect((await query(ECHO)).data.echo.rank).toBe(2)
})

test('when a connection goes silent, the screen answers with the rest, and later calls reconnect', async () => {
  const rpc = await startGrpcBackend(PROTO, { Echo: () => ({ rank: 1 }) })
  const links = []
  const relay = createServer((near) => {
    const far = connect(rpc.port, '127.0.0.1')
    near.pipe(far).pipe(near)
    links.push(...[near, far].map((socket) => socket.on('error', () => {})))
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const socket of links) socket.destroy()
    relay.close()
  })
  const upstreams = { rpc: { ...rpc.upstream, grpc: `http://127.0.0.1:${relay.address().port}`, timeout: '700ms' } }
  const { query } = await gatewayFor(schema, { '/items': [] }, { config: { upstreams } })

  expect((await query(ECHO)).data.echo.rank).toBe(1)
  for (const socket of links) socket.unpipe()
  const result = await query('{ items { __typename } echo }')
  expect([result.data, codesOf(result)]).toEqual([{ items: [], echo: null }, ['echo UPSTREAM_TIMEOUT']])
  expect((await query(ECHO)).data.echo.rank).toBe(1)
})

describe('at load', () => {
  const problemsWith = (sdl, proto, files) =>
    problemsOfSchema(sdl, { upstreams: { rpc: { grpc: 'http://127.0.0.1:1', proto } } }, files)

  test.each([
    ['method: "t.Things/Ecko"', '1:57: unknown rpc "t.Things/Ecko"; did you mean "t.Things/Echo"?'],
    [
      'method: "t.Things/Watch"',
      '1:57: t.Things/Watch streams; outside Subscription, a field can bind a unary rpc only',
    ],
    [
      'method: "t.Things/Echo", request: { mainPart: { wieght: 1 } }',
      '1:97: unknown t.Part field "wieght"; did you mean "weight"?',
    ],
    [
      'method: "t.Things/BatchGet", batch: { key: "${request.id}" }',
      '1:85: rows pair with keys by "id", but t.List has only things; give "match" the field that holds the key, or "select" the list of rows',
    ],
    ['method: "t.Things/BatchGet", select: "$.thing"', '1:86: unknown t.List field "thing"; did you mean "things"?'],
    [
      'method: "t.Things/BatchGet", select: "$.things", batch: { key: "${request.id}", match: "big_id" }',
      '1:136: unknown t.Thing field "big_id"; did you mean "bigId"?',
    ],
  ])('%s is refused', async (args, problem) => {
    const sdl = `type Query { all: [JSON] @grpc(upstream: "rpc", ${args}) }`

    expect(await problemsWith(sdl, 't.proto', { 't.proto': PROTO })).toEqual([`schema.graphql:${problem}`])
  })

  test.each([
    ['syntax = "proto3";\nmessage A {\n  int32 a = ;\n}', "t.proto:3:1: illegal id ';'"],
    [
      'syntax = "proto3";\nimport "lost.proto";',
      't.proto:2:9: cannot find the import "lost.proto"; add its folder to "include" under "proto"',
    ],
    ['syntax = "proto3";\nmessage A {\n  Lost a = 1;\n}', "t.proto:3:3: no such Type or Enum 'Lost' in Type .A"],
  ])('a broken proto file is reported at its place: %j', async (proto, problem) => {
    expect(await problemsWith('', 't.proto', { 't.proto': proto })).toEqual([problem])
  })

  test('imports are found in include folders and among the bundled files, in any encoding', async () => {
    const files = {
      'api/s.proto':
        'syntax = "proto3"; import "shared/m.proto"; import "google/api/annotations.proto"; service S { rpc Get(M) returns (M); }',
      'lib/shared/m.proto': Buffer.from('\ufeffsyntax = "proto3";\r\nmessage M { int32 a = 1; }\r\n', 'utf16le'),
    }
    const sdl = 'type Query { a: Int @grpc(upstream: "rpc", method: "S/Get", select: "$.a") }'

    expect(await problemsWith(sdl, { files: ['api/*.proto'], include: ['lib'] }, files)).toEqual([])
  })

  const corpus = join(ROOT, '../shared/corpus/proto')

  test.skipIf(!existsSync(corpus)).each([
    ['online-boutique', 'demo.proto', 'hipstershop.CartService/GetCart'],
    ['route-guide', 'route_guide.proto', 'routeguide.RouteGuide/GetFeature'],
    [
      'a-bit-of-everything',
      'examples/internal/proto/examplepb/a_bit_of_everything.proto',
      'grpc.gateway.examples.internal.proto.examplepb.ABitOfEverythingService/Lookup',
    ],
    ['etcd', 'etcd/api/etcdserverpb/rpc.proto', 'etcdserverpb.KV/Range'],
    ['pubsub', 'google/pubsub/v1/pubsub.proto', 'google.pubsub.v1.Publisher/GetTopic'],
  ])('the public proto files of %s can be bound', async (folder, file, method) => {
    const proto = { files: join(corpus, folder, file), include: join(corpus, folder) }

    expect(await problemsWith(`type Query { a: JSON @grpc(upstream: "rpc", method: "${method}") }`, proto)).toEqual([])
  })
})
