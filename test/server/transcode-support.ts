import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import { fromJSON } from '@grpc/proto-loader'
import protobuf from 'protobufjs'
import { onTestFinished } from 'vitest'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOf, ROOT, writeProject } from '../support/project.ts'

export const TRANSCODE = { transcode: { upstream: 'rpc' } }

const MESSAGES = `
  enum Colour { NONE = 0; RED = 1; }
  message Part { string name = 1; int32 count = 2; string line_1 = 3; Part inner = 4; string display_name = 5; }
  message Thing {
    string name = 1; string other_name = 2; int64 big = 3; bool on = 4; Colour colour = 5; bytes data = 6;
    double ratio = 7; repeated string tags = 8; repeated uint64 ids = 9; Part part = 10; repeated Part parts = 11;
    map<string, string> labels = 12; map<bool, Colour> flags = 13; optional int32 maybe = 14;
    oneof choice { string left = 15; string right = 16; }
    google.protobuf.Timestamp at = 17; google.protobuf.Duration wait = 18; google.protobuf.Int64Value wrapped = 19;
    google.protobuf.Struct extra = 20; string renamed = 21 [json_name = "alias"];
  }
  message Update { Thing thing = 1; google.protobuf.FieldMask update_mask = 2; }`

const IMPORTS = [
  'api/annotations',
  ...['timestamp', 'duration', 'wrappers', 'struct', 'field_mask'].map((name) => `protobuf/${name}`),
]

/** A proto file with an rpc for each rule, from line 3 on. One is a rule, or a signature and a rule. */
export function protoWith(rules) {
  const rpcs = Object.entries(rules).map(([name, given]) => {
    const [signature, rule] = Array.isArray(given) ? given : ['(Thing) returns (Thing)', given]
    return `rpc ${name}${signature} { option (google.api.http) = { ${rule} }; }`
  })
  const imports = IMPORTS.map((name) => `import "google/${name}.proto";`).join(' ')
  return [`syntax = "proto3"; ${imports}`, 'service Things {', ...rpcs, '}', MESSAGES].join('\n')
}

/**
 * A real gRPC server for every service in a file. Each rpc goes to `handlers[name](request, call)`, or else gives its request
 * back. `calls` has each as `[name, request]`.
 */
export async function serveProto(file, include, handlers = {}) {
  // The parser that comes with @grpc/proto-loader knows no list of additional_bindings.
  const root = Object.assign(new protobuf.Root(), { resolvePath: (_from, name) => resolve(include, name) })
  root.loadSync(file, { keepCase: true })
  const definitions = fromJSON(root.toJSON(), { longs: String, enums: String, bytes: String })
  const server = new Server()
  const calls = []
  const serve = (name) => async (call, respond) => {
    calls.push([name, call.request])
    try {
      const response = await (handlers[name] ?? ((request) => request))(call.request, call)
      respond ? respond(null, response) : call.end()
    } catch (error) {
      respond ? respond(error) : call.emit('error', error)
    }
  }
  for (const service of Object.values(definitions).filter(({ format }) => !format)) {
    server.addService(service, Object.fromEntries(Object.keys(service).map((name) => [name, serve(name)])))
  }
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure())
  onTestFinished(() => server.forceShutdown())
  return { url: `http://127.0.0.1:${port}`, calls }
}

/** Where the tests' own server finds `google/api/annotations.proto`. */
export const GOOGLE_PROTOS = join(ROOT, 'node_modules/protobufjs')

export async function serveRules(rules, handlers?) {
  const proto = join(writeProject({ 'things.proto': protoWith(rules) }), 'things.proto')
  const { url, calls } = await serveProto(proto, GOOGLE_PROTOS, handlers)
  return { upstream: { grpc: url, proto }, calls }
}

export const SCHEMA =
  'type Query { plain: String @rest(upstream: "api", path: "/plain") @cache(ttl: "1m", scope: PUBLIC) }'

/** A gateway that transcodes these rules. `rpc` is laid over their upstream. `plain.graphql` is there for other routes. */
export async function transcoding(rules, { handlers, routes = [TRANSCODE], rpc, config, bff, files } = {}) {
  const { upstream, calls } = await serveRules(rules, handlers)
  const running = await gatewayFor(
    SCHEMA,
    { '/plain': '"plain"' },
    {
      config: { ...config, upstreams: { rpc: { ...upstream, ...rpc } } },
      bff: { routes, ...bff },
      files: { 'plain.graphql': '{ plain }', ...files },
    },
  )
  return { ...running, calls }
}

/** What `weft check` reports of these rules under these routes. */
export function problemsOfRules(rules, routes = [TRANSCODE], { rpc, config, files } = {}) {
  const upstreams = {
    api: { rest: 'http://127.0.0.1:1' },
    rpc: { grpc: 'http://127.0.0.1:1', proto: 'things.proto', ...rpc },
  }
  return problemsOf({
    'weft.yaml': { upstreams, schema: 'schema.graphql', routes, bffs: { mobile: { port: 0 } }, ...config },
    'schema.graphql': SCHEMA,
    'plain.graphql': '{ plain }',
    'one.graphql': 'query($id: Boolean!) { plain @include(if: $id) }',
    'things.proto': typeof rules === 'string' ? rules : protoWith(rules),
    ...files,
  })
}
