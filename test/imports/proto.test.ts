import { expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { imported } from './support.ts'

const importedProto = (proto, more = {}) =>
  imported({ grpc: 'http://127.0.0.1:1', proto: 'api.proto', ...more }, { 'api.proto': proto })

const SHOP = `syntax = "proto3";
package shop;
import "google/protobuf/empty.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";

service Orders {
  // Saves an order.
  rpc Save(Order) returns (Order);
  rpc Ping(google.protobuf.Empty) returns (google.protobuf.Empty);
}

message Order {
  message Input { string text = 1; }
  enum State { STATE_UNSPECIFIED = 0; PAID = 1; }
  int64 id = 1;
  optional int32 count = 2;
  map<string, int32> sizes = 3;
  repeated Input lines = 4;
  State state = 5;
  bytes photo = 6;
  google.protobuf.Timestamp placed_at = 7;
  google.protobuf.StringValue note = 8 [deprecated = true];
  oneof payment { string card = 9; string iban = 10; }
}`

async function shop(schemaOf = () => 'scalar Unused', more = { expose: ['*'] }) {
  const backend = await startGrpcBackend(SHOP, { Save: (order) => order, Ping: () => ({}) })
  const config = { upstreams: { rpc: { ...backend.upstream, ...more } } }
  return { ...(await gatewayFor(await schemaOf(), {}, { config })), calls: backend.calls }
}

test('messages have one shape as outputs and one as inputs, and a nested Input clashes with nothing', async () => {
  const { shapeOf, text } = await importedProto(SHOP)

  expect(['Mutation', 'Order', 'OrderInput', 'OrderPaymentInput'].map(shapeOf)).toEqual([
    'type Mutation { save(input: OrderInput): Order ping: Boolean }',
    'type Order { id: BigInt! count: Int sizes: JSON! lines: [OrderInputOutput!]! state: OrderState photo: String! ' +
      'placedAt: DateTime note: String @deprecated card: String iban: String }',
    'input OrderInput { id: BigInt count: Int sizes: JSON lines: [OrderInput_Order_Input!] state: OrderState photo: String ' +
      'placedAt: DateTime note: String @deprecated payment: OrderPaymentInput }',
    'input OrderPaymentInput @oneOf { card: String iban: String }',
  ])
  expect(text).toContain('"Saves an order."')
})

const saved = async () => (await importedProto(SHOP)).text.replaceAll('"api"', '"rpc"')

test.each([
  ['exposed', []],
  ['saved', [saved, {}]],
])('%s, every kind of value gets to the server and back', async (_name, args) => {
  const { query, calls } = await shop(...args)
  const order = {
    id: '9007199254740993',
    count: 0,
    sizes: { s: 1 },
    lines: [{ text: 'a' }],
    state: 'PAID',
    photo: 'aGk=',
  }
  const more = { placedAt: '2030-01-02T03:04:05Z', note: '' }
  const operation = `mutation($input: OrderInput) {
    save(input: $input) { id count sizes lines { text } state photo placedAt note card iban } ping }`

  expect(await query(operation, { input: { ...order, ...more, payment: { iban: 'X' } } })).toEqual({
    data: { save: { ...order, ...more, card: null, iban: 'X' }, ping: true },
  })
  expect(calls[0].request).toMatchObject({ ...order, photo: Buffer.from('hi'), iban: 'X', note: {} })
})

test('two members of a oneof are an error, and make no call', async () => {
  const { query, calls } = await shop()

  const result = await query('mutation { save(input: { payment: { card: "1", iban: "X" } }) { id } }')

  expect([codesOf(result), calls]).toEqual([['GRAPHQL_VALIDATION_FAILED'], []])
})

test('what reads is a query, a server stream a subscription, and a client stream is left out', async () => {
  const proto = `syntax = "proto3"; package a; import "google/api/annotations.proto";
    message M { string id = 1; }
    service S {
      rpc GetM(M) returns (M); rpc BatchGetM(M) returns (M); rpc ListM(M) returns (M); rpc Search(M) returns (M);
      rpc Listen(M) returns (M); rpc Count(M) returns (M);
      rpc Peek(M) returns (M) { option idempotency_level = NO_SIDE_EFFECTS; }
      rpc Show(M) returns (M) { option (google.api.http).get = "/m/{id}"; }
      rpc Watch(M) returns (stream M);
      rpc Upload(stream M) returns (M);
    }`
  const { build, warnings } = await importedProto(proto, {
    expose: ['a.*'],
    queries: ['a.S/Count'],
    mutations: ['*/Search'],
  })

  expect(['Query', 'Mutation', 'Subscription'].map((root) => Object.keys(build().getType(root).getFields()))).toEqual([
    ['getM', 'batchGetM', 'listM', 'count', 'peek', 'show'],
    ['search', 'listen'],
    ['watch'],
  ])
  expect(warnings).toEqual([expect.stringMatching(/^api.proto:9:\d+: warning: "a.S\/Upload" is left out/)])
})

test('two services may have an rpc of one name', async () => {
  const proto =
    'syntax = "proto3"; message M { int32 n = 1; } service A { rpc Get(M) returns (M); } service B { rpc Get(M) returns (M); }'

  expect(Object.keys((await importedProto(proto)).build().getQueryType().getFields())).toEqual(['get', 'get_B'])
})

test("proto2's required fields are required, and its defaults are described", async () => {
  const proto =
    'syntax = "proto2"; message M { required int32 a = 1; optional int32 b = 2 [default = 7]; } service S { rpc Get(M) returns (M); }'
  const { shapeOf, text } = await importedProto(proto)

  expect(['Query', 'MInput'].map(shapeOf)).toEqual([
    'type Query { get(input: MInput!): M }',
    'input MInput { a: Int! b: Int }',
  ])
  expect(text).toContain('Default: 7')
})
