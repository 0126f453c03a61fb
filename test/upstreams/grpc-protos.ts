import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { loadSync } from '@grpc/proto-loader'
import protobuf from 'protobufjs'
import { DiskSnapshot } from '../../src/core/disk-snapshot.ts'
import { Site } from '../../src/core/options/site.ts'
import { formatProblem, Problems } from '../../src/core/problems.ts'
import { httpRulesOf } from '../../src/upstreams/grpc/http-rules.ts'
import { loadRpcs } from '../../src/upstreams/grpc/proto-files.ts'
import { GOOGLE_PROTOS } from '../support/grpc-backend.ts'
import { findProgram } from '../support/programs.js'
import { ROOT, writeProject } from '../support/project.ts'

export const hasProtoc = Boolean(findProgram('protobuf-compiler'))
export const CORPUS = join(ROOT, '../shared/corpus/proto')
export const hasCorpus = existsSync(CORPUS)
/** Folder, entry file, and the count of rpcs with the imported ones. */
export const PUBLIC_PROTOS = [
  ['online-boutique', 'demo.proto', 15],
  ['route-guide', 'route_guide.proto', 4],
  ['a-bit-of-everything', 'examples/internal/proto/examplepb/a_bit_of_everything.proto', 37],
  ['etcd', 'etcd/api/etcdserverpb/rpc.proto', 42],
  ['pubsub', 'google/pubsub/v1/pubsub.proto', 35],
]

/** Loads files of a folder as an upstream does. It throws the problems, with paths relative to the folder. */
export function rpcsInFolder(folder, files = ['t.proto'], include = ['.']) {
  const problems = new Problems()
  const site = new Site({ problems, files: new DiskSnapshot(), folder, purpose: 'check' }, () => ({ file: 'config' }))
  const loaded = loadRpcs({ files, include }, site)
  if (problems.hasErrors) throw new Error(problems.all.map(formatProblem).join('\n').replaceAll(`${folder}/`, ''))
  return loaded.rpcs
}

export const rpcsOfProto = (proto) => rpcsInFolder(writeProject({ 't.proto': proto }))

/** The `FileDescriptorSet` that Google's compiler makes, with imports and comments. Debian's knows no editions. */
export function compileProto(folder, entry = 't.proto') {
  const output = join(writeProject(), 'set.bin')
  const flags = [`-I${folder}`, `-I${GOOGLE_PROTOS}`, '--include_imports', '--include_source_info', `-o${output}`]
  execFileSync(findProgram('protobuf-compiler'), [...flags, entry], { stdio: 'pipe' })
  return readFileSync(output)
}

/** The definition of the reflection service, in `v1` or `v1alpha`. */
export function reflectionServiceOf(version) {
  const path = join(ROOT, 'node_modules/@grpc/reflection/build/proto/grpc/reflection', version, 'reflection.proto')
  return loadSync(path)[`grpc.reflection.${version}.ServerReflection`]
}

/** All that Weft reads of some rpcs, as plain data. `without` names the keys that a server cannot send. */
export function outlineOf(rpcs, without = []) {
  const types = {}
  const common = ({ comment, options }) => ({ comment: comment || null, deprecated: options?.deprecated === true })

  function reach(type) {
    if (!(type.fullName in types)) {
      types[type.fullName] = null
      types[type.fullName] = type instanceof protobuf.Enum ? outlineEnum(type) : outlineMessage(type)
    }
    return type.fullName
  }
  const outlineEnum = (type) => ({
    ...common(type),
    kind: type._features.enum_type,
    values: Object.entries(type.values).map(([name, number]) => ({
      name,
      number,
      ...common({ comment: type.comments[name], options: type.valuesOptions?.[name] }),
    })),
  })
  const outlineMessage = (type) => ({ ...common(type), fields: type.fieldsArray.map(outlineField) })
  const outlineField = (field) => ({
    ...common(field),
    names: field.declaringField
      ? field.name
      : { name: field.name, jsonName: field.jsonName, protoName: field.protoName },
    id: field.id,
    type: field.resolvedType ? reach(field.resolvedType) : field.type,
    keyType: field.keyType,
    label: [field.repeated, field.required, Boolean(field.hasPresence), field.options?.proto3_optional === true],
    encoding: [field.repeated && field.packed, field.delimited && !field.map],
    oneof: field.partOf && { name: field.partOf.name, ...common(field.partOf) },
    default: field.options?.default === undefined ? null : String(field.options.default),
  })
  const outlineRpc = (rpc) => ({
    ...common(rpc.method),
    service: common(rpc.method.parent),
    kind: [rpc.isUnary, rpc.isServerStream],
    messages: [rpc.method.resolvedRequestType, rpc.method.resolvedResponseType].map(reach),
    idempotency: rpc.method.options?.idempotency_level,
    http: httpRulesOf(rpc),
  })

  const outline = { rpcs: Object.fromEntries([...rpcs].map(([name, rpc]) => [name, outlineRpc(rpc)])), types }
  return JSON.parse(JSON.stringify(outline, (key, value) => (without.includes(key) ? undefined : value)))
}

const INTEGERS = [
  'int32',
  'int64',
  'uint32',
  'uint64',
  'sint32',
  'sint64',
  'fixed32',
  'fixed64',
  'sfixed32',
  'sfixed64',
]
export const MAP_KEYS = [...INTEGERS, 'bool', 'string']
export const SCALARS = [...MAP_KEYS, 'bytes', 'float', 'double']
export const WRAPPERS = ['Double', 'Float', 'Int64', 'UInt64', 'Int32', 'UInt32', 'Bool', 'String', 'Bytes']

const numbered = (first, lines) => lines.map((line, index) => `${line} = ${first + index};`).join('\n  ')
const WELL_KNOWN = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers']

export const PROTO3 = `syntax = "proto3";
package t.v1;
import "google/api/annotations.proto";
${WELL_KNOWN.map((name) => `import "google/protobuf/${name}.proto";`).join('\n')}

// Keeps things.
service Things {
  // Gives it back,
  //
  //   as it came.
  rpc Echo(Thing) returns (Thing) {
    option idempotency_level = NO_SIDE_EFFECTS;
    option (google.api.http) = {
      get: "/v1/{string_one=things/*}"
      response_body: "part"
      additional_bindings { post: "/v1/things:echo" body: "*" }
      additional_bindings { custom { kind: "HEAD" path: "/v1/things" } }
    };
  }
  /** Does nothing. */
  rpc Ping(google.protobuf.Empty) returns (google.protobuf.Empty) {
    option deprecated = true;
    option (google.api.http).delete = "/v1/ping";
  }
  rpc Watch(Part) returns (stream Thing); // Never ends.
  rpc Upload(stream Part) returns (Part);
}

// How it looks.
enum Colour {
  option allow_alias = true;
  // The first.
  RED = 0;
  BLUE = 1; // The second.
  AZURE = 1 [deprecated = true];
  DARK = -1;
}

message Part { int32 weight = 1; }

/* A thing. */
message Thing {
  // Its own part, not the one inside Input.
  Part part = 1;
  message Input {
    option deprecated = true;
    message Part { string label = 1; }
    Part part = 1;
  }
  Input input = 2; // A nested one.
  Colour colour = 3 [deprecated = true];
  repeated Colour colours = 4;
  repeated Part parts = 5;
  optional int32 rank_in_list = 6;
  string renamed = 7 [json_name = "Other-Name"];
  string line_2_of_URL = 8;
  repeated int32 loose = 9 [packed = false];
  // One way only.
  oneof pay_by {
    string card_number = 10;
    Part coin = 11;
    bool cash = 12;
  }
  map<string, Part> part_by_name = 13;
  map<int32, Colour> colour_by_id = 14;
  google.protobuf.Timestamp made_at = 20;
  google.protobuf.Duration lasts = 21;
  google.protobuf.FieldMask mask = 22;
  google.protobuf.Struct struct = 23;
  google.protobuf.Value value = 24;
  google.protobuf.ListValue list = 25;
  google.protobuf.Any any = 26;
  repeated google.protobuf.Any anys = 27;
  google.protobuf.Empty empty = 28;
  map<string, google.protobuf.Value> values = 29;
  ${numbered(100, [
    ...SCALARS.map((type) => `${type} ${type}_one`),
    ...SCALARS.map((type) => `repeated ${type} ${type}_many`),
    ...MAP_KEYS.map((type) => `map<${type}, sint64> ${type}_map`),
    ...WRAPPERS.map((kind) => `google.protobuf.${kind}Value wrapped_${kind.toLowerCase()}`),
  ])}
}`

export const PROTO2 = `syntax = "proto2";
package t;
service Old { rpc Echo(Thing) returns (Thing); }
enum Size { SMALL = 1; LARGE = 2; }
message Thing {
  required int32 id = 1;
  optional int32 plain = 2;
  optional Size size = 3 [default = LARGE];
  optional int64 big = 4 [default = 9007199254740993];
  optional bytes magic = 5 [default = "ab\\001\\377"];
  optional float far = 6 [default = -inf];
  optional string note = 7 [default = ""];
  optional bool on = 8 [default = true];
  optional group HomeAddress = 9 { optional string street_name = 1; }
  repeated int32 loose = 10;
  repeated Size tight = 11 [packed = true];
  oneof choice { int32 first = 12 [default = 5]; int32 second = 13; }
  optional uint64 small = 14 [default = 7];
  extensions 100 to 199;
}
extend Thing { optional string extra_note = 100; repeated int32 extra_list = 101; }`
