import { fromBinary, toBinary } from '@bufbuild/protobuf'
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt'
import { createClient } from 'graphql-sse'
import { describe, expect, test, vi } from 'vitest'
import { weft } from '../support/command.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { problemsOfSchema, writeProject } from '../support/project.ts'
import { compileProto, hasProtoc, reflectionServiceOf } from './grpc-protos.ts'

// An upstream that describes itself, from the config to the reply.

const PROTO = `syntax = "proto3";
package shop;
import "google/api/annotations.proto";
import "google/protobuf/empty.proto";
import "google/protobuf/timestamp.proto";
import "google/type/money.proto";
service Orders {
  // Finds one.
  rpc Find(Order) returns (Order) { option (google.api.http).get = "/orders/{order_id}"; }
  rpc Quote(Order) returns (Order) { option idempotency_level = NO_SIDE_EFFECTS; }
  rpc Place(Order) returns (Order);
  rpc Clear(google.protobuf.Empty) returns (google.protobuf.Empty);
  rpc Watch(google.protobuf.Empty) returns (stream Order);
}
enum State { NEW = 0; PAID = 1; }
message Order {
  message Input { string note = 1; }
  int64 order_id = 1; // Never used twice.
  State state = 2;
  map<string, int32> counts = 3;
  oneof pay_by { string card = 4; bool cash = 5; }
  optional int32 rank = 6;
  bytes seal = 7;
  Input input = 8;
  google.protobuf.Timestamp made_at = 9;
  google.type.Money total = 10;
}`

const SCHEMA = `type Query {
  stateOf(id: BigInt!): String @grpc(upstream: "rpc", method: "shop.Orders/Place", request: { orderId: "\${args.id}", state: "PAID" }, select: "$.state")
}`

const HANDLERS = {
  Place: (order) => order,
  Clear: () => ({}),
  Watch(_request, call) {
    for (const orderId of [1, 2]) call.write({ orderId })
    call.end()
    return new Promise(() => {})
  },
}

/** Answers every question with all that protoc made, as the servers of compiled languages have it. */
function compiledReflection() {
  const { file } = fromBinary(FileDescriptorSetSchema, compileProto(writeProject({ 't.proto': PROTO })))
  const fileDescriptorProto = file.map((one) => Buffer.from(toBinary(FileDescriptorProtoSchema, one)))
  const answer = ({ listServices }) =>
    listServices
      ? { listServicesResponse: { service: [{ name: 'shop.Orders' }] } }
      : { fileDescriptorResponse: { fileDescriptorProto } }
  const ServerReflectionInfo = (call) =>
    call.on('data', (question) => call.write(answer(question))).on('end', () => call.end())
  return (server) => server.addService(reflectionServiceOf('v1'), { ServerReflectionInfo })
}

const gatewayOver = (upstream, schema = SCHEMA) => gatewayFor(schema, {}, { config: { upstreams: { rpc: upstream } } })

test.skipIf(!hasProtoc)('weft import prints the same by reflection as from the proto file', async () => {
  const { upstream, proto } = await startGrpcBackend(PROTO, {}, { reflection: compiledReflection() })
  const importOf = (rpc) => {
    const cwd = writeProject({ 'weft.yaml': { upstreams: { rpc }, bffs: { app: { port: 0 } } } })
    return weft(['import', 'rpc'], { cwd })
  }
  const [reflected, fromFile] = await Promise.all([importOf(upstream), importOf({ ...upstream, proto })])

  expect(reflected).toEqual(fromFile)
  expect(reflected).toMatchObject({ code: 0, stderr: '' })
  expect(reflected.stdout).toMatch(/type Query \{[^}]*Finds one\.[^}]*find\(.*quote\(.*type Mutation/s)
})

describe.each([
  ['its proto file', () => false],
  ["reflection with protoc's descriptors", compiledReflection],
  ['the reflection of grpc-js', () => true],
])('an upstream described by %s', (_source, reflectionOf) => {
  test.skipIf(reflectionOf === compiledReflection && !hasProtoc)('serves its exposed rpcs and a binding', async () => {
    const { upstream, calls } = await startGrpcBackend(PROTO, HANDLERS, { reflection: reflectionOf() })
    const { query, url } = await gatewayOver({ ...upstream, expose: ['*'] })
    const shared = {
      orderId: '9007199254740993',
      state: 'PAID',
      counts: { tea: 2 },
      rank: 0,
      seal: 'AP8=',
      input: { note: 'a' },
      madeAt: '2030-01-01T00:00:00Z',
      total: { currencyCode: 'EUR', units: '3' },
    }
    const place = `mutation ($order: OrderInput) { place(input: $order) {
      orderId state counts card cash rank seal input { note } madeAt total { currencyCode units } } }`

    expect(await query(place, { order: { ...shared, payBy: { cash: false } } })).toEqual({
      data: { place: { ...shared, card: null, cash: false } },
    })
    expect(codesOf(await query(place, { order: { payBy: { cash: true, card: 'a' } } }))).toEqual(['BAD_USER_INPUT'])
    expect(await query('mutation { clear }')).toEqual({ data: { clear: true } })
    expect(await query('{ stateOf(id: 7) }')).toEqual({ data: { stateOf: 'PAID' } })

    const events = []
    const client = createClient({ url: `${url}/graphql`, retryAttempts: 0 })
    for await (const { data } of client.iterate({ query: 'subscription { watch { orderId } }' }))
      events.push(data.watch)
    expect(events).toEqual([{ orderId: '1' }, { orderId: '2' }])

    const sent = { ...shared, cash: false, seal: Buffer.from([0, 255]), madeAt: { seconds: '1893456000' } }
    expect(calls.map(({ method, request }) => [method, request])).toEqual([
      ['Place', sent],
      ['Clear', {}],
      ['Place', { orderId: '7', state: 'PAID' }],
      ['Watch', {}],
    ])
  })
})

test('a binding is checked against what the server says', async () => {
  const { upstream } = await startGrpcBackend(PROTO, {}, { reflection: true })
  const problems = await problemsOfSchema(SCHEMA.replace('$.state', '$.stat'), { upstreams: { rpc: upstream } })

  expect(problems).toEqual([expect.stringContaining('unknown shop.Order field "stat"; did you mean "state"?')])
})

test('a server that is down at the start is bound once it answers', async () => {
  const { upstream, stop, restart } = await startGrpcBackend(PROTO, HANDLERS, { reflection: true })
  stop()
  const { query, warnings } = await gatewayOver(upstream)

  expect(warnings).toEqual([expect.stringContaining('the server cannot be reached')])
  expect(codesOf(await query('{ stateOf(id: 7) }'))).toEqual(['stateOf UPSTREAM_UNAVAILABLE'])
  await restart()
  await vi.waitFor(async () => expect(await query('{ stateOf(id: 7) }')).toEqual({ data: { stateOf: 'PAID' } }), 15_000)
})
