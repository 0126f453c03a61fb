import { createFileRegistry, fromBinary, fromJson, toBinary } from '@bufbuild/protobuf'
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt'
import { Metadata, status } from '@grpc/grpc-js'
import fc from 'fast-check'
import { createClient } from 'graphql-sse'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { readStatusDetails } from '../../src/upstreams/grpc/status-details.ts'
import { gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { writeProject } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { compileProto, hasProtoc, rpcsOfProto } from './grpc-protos.ts'

const PROTO = `syntax = "proto3"; package t;
service S { rpc Get(M) returns (M); rpc Watch(M) returns (stream M); }
message M { int32 n = 1; }
message SoldOut { int64 product_id = 1; int32 left = 2; }`

const SCHEMA = `type Query { get: JSON @grpc(upstream: "rpc", method: "t.S/Get") }
  type Mutation { set: JSON @grpc(upstream: "rpc", method: "t.S/Get") }
  type Subscription { watch: JSON @grpc(upstream: "rpc", method: "t.S/Watch") }`

const typed = (type, fields) => ({ '@type': `type.googleapis.com/${type}`, ...fields })
const SOLD_OUT = typed('t.SoldOut', { productId: '9007199254740993', left: 0 })
const STACK = typed('google.rpc.DebugInfo', { stackEntries: ['at server.go:7'] })

/** A `google.rpc.Status` from Buf's library. The backend knows more types than the upstream's file has. */
function encodeStatus(details) {
  const more = `import "google/rpc/status.proto"; import "google/rpc/error_details.proto";
    message Private { string note = 1; }`
  const set = compileProto(writeProject({ 't.proto': PROTO + more }))
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, set))
  const schema = registry.getMessage('google.rpc.Status')
  return Buffer.from(toBinary(schema, fromJson(schema, { code: 3, message: 'no', details }, { registry })))
}

function failure(code, trailer) {
  const metadata = new Metadata()
  metadata.set('grpc-status-details-bin', trailer)
  return { code, details: 'no', metadata }
}

async function gatewayWith(handlers, options = {}) {
  const rpc = await startGrpcBackend(PROTO, handlers)
  return gatewayFor(SCHEMA, {}, { config: { upstreams: { rpc: { ...rpc.upstream, ...options } } } })
}

async function errorFor(code, trailer, options = {}) {
  const { post, logs } = await gatewayWith({ Get: () => Promise.reject(failure(code, trailer)) }, options)
  const response = await post('/graphql', { query: '{ get }' })
  const { errors } = await response.json()
  return { ...errors[0].extensions, everything: JSON.stringify([errors, [...response.headers], logs]) }
}

describe.skipIf(!hasProtoc)('with a status in the trailers', () => {
  test.each([
    ['INVALID_ARGUMENT', 'BAD_USER_INPUT'],
    ['ABORTED', 'CONFLICT'],
  ])("the details of %s reach the client: Google's without an import, and the upstream's own", async (name, code) => {
    const violations = typed('google.rpc.BadRequest', { fieldViolations: [{ field: 'n', description: 'too low' }] })
    const retry = typed('google.rpc.RetryInfo', { retryDelay: '1.500s' })

    expect(await errorFor(status[name], encodeStatus([violations, retry, SOLD_OUT]))).toMatchObject({
      code,
      details: { status: name, message: 'no', details: [violations, retry, SOLD_OUT] },
    })
  })

  test.each([
    ['UNAUTHENTICATED', { code: 'UNAUTHENTICATED' }],
    ['PERMISSION_DENIED', { code: 'FORBIDDEN' }],
    ['NOT_FOUND', { code: 'NOT_FOUND' }],
    ['RESOURCE_EXHAUSTED', { code: 'RATE_LIMITED', retryAfter: '2' }],
  ])('the details of %s reach the client without its message', async (name, extensions) => {
    const retry = typed('google.rpc.RetryInfo', { retryDelay: '1.200s' })
    const trailer = encodeStatus([SOLD_OUT, STACK, retry])
    const { query } = await gatewayWith({ Get: () => Promise.reject(failure(status[name], trailer)) })

    const { errors } = await query('mutation { set }')
    expect(errors[0].extensions).toEqual({ ...extensions, details: { status: name, details: [SOLD_OUT, retry] } })
  })

  test('the details of a server error stay behind', async () => {
    const error = await errorFor(status.INTERNAL, encodeStatus([SOLD_OUT]))

    expect([error.code, error.details]).toEqual(['UPSTREAM_ERROR', undefined])
  })

  test('a stack reaches no client: not nested, not in an unknown type, and not as a header', async () => {
    const nested = typed('google.rpc.Status', { code: 13, message: 'inner', details: [STACK] })
    const trailer = encodeStatus([STACK, nested, typed('t.Private', { note: 'at server.go:7' })])
    const options = { returnHeaders: ['grpc-status-details-bin'] }
    const { details, everything } = await errorFor(status.INVALID_ARGUMENT, trailer, options)

    expect(details.details).toEqual([{ ...nested, details: [typed('google.rpc.DebugInfo')] }, typed('t.Private')])
    expect(everything).not.toMatch(/server\.go|details-bin/)
  })

  test("a detail that repeats the upstream's key is shown without it", async () => {
    vi.stubEnv('RPC_KEY', 'a-secret-of-some-length')
    onTestFinished(() => vi.unstubAllEnvs())
    const trailer = encodeStatus([typed('google.rpc.ErrorInfo', { metadata: { key: 'a-secret-of-some-length' } })])
    const error = await errorFor(status.INVALID_ARGUMENT, trailer, { headers: { 'x-key': '${env.RPC_KEY}' } })

    expect(error.details.details).toHaveLength(1)
    expect(error.everything).not.toContain('a-secret')
  })

  test.each([
    ['only a stack', () => encodeStatus([STACK])],
    ['no bytes', () => Buffer.alloc(0)],
    ['cut short', () => encodeStatus([SOLD_OUT]).subarray(0, -3)],
    ['text', () => Buffer.from('{"not":"protobuf"}')],
  ])('details that are %s leave the error as it is without them', async (_what, trailer) => {
    const { code, details } = await errorFor(status.INVALID_ARGUMENT, trailer())

    expect([code, details]).toEqual(['BAD_USER_INPUT', { status: 'INVALID_ARGUMENT', message: 'no' }])
  })

  test('a damaged byte never throws, and spares the details before it', () => {
    const { root } = rpcsOfProto(PROTO).get('t.S/Get').method
    const whole = encodeStatus([SOLD_OUT, SOLD_OUT])

    // The last eight bytes are the second detail's number.
    const survives = fc.property(fc.nat(whole.length - 1), fc.nat(255), (index, byte) => {
      const details = readStatusDetails(root, whole.with(index, byte))
      if (index >= whole.length - 8) expect(details[0]).toEqual(SOLD_OUT)
      else expect(details.length).toBeLessThanOrEqual(2)
    })
    fc.assert(survives, seeded(300))
  })

  test.each([0, 1])('a stream that fails after %i messages has the details too', async (count) => {
    const error = failure(status.FAILED_PRECONDITION, encodeStatus([SOLD_OUT, STACK]))
    function Watch(_request, call) {
      if (count > 0) call.write({ n: 1 })
      call.emit('error', error)
      return new Promise(() => {})
    }
    const { url } = await gatewayWith({ Watch })
    const client = createClient({ url: `${url}/graphql`, retryAttempts: 0 })
    const results = []
    for await (const result of client.iterate({ query: 'subscription { watch }' })) results.push(result)

    expect(results).toHaveLength(count + 1)
    expect(results.at(-1).errors[0].extensions).toEqual({
      code: 'BAD_USER_INPUT',
      details: { status: 'FAILED_PRECONDITION', message: 'no', details: [SOLD_OUT] },
    })
  })
})
