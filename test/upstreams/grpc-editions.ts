import { fromBinary, fromJson, toBinary, toJson } from '@bufbuild/protobuf'
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire'
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt'
import { writeProject } from '../support/project.ts'
import { compileProto } from './grpc-protos.ts'

// Debian's protoc knows no editions, so each file here has its descriptor written out beside it.

export const EDITION_2023 = `edition = "2023";
package t;
option features.field_presence = IMPLICIT;
service New { rpc Echo(Thing) returns (Thing); }
enum Size { option features.enum_type = CLOSED; SMALL = 1; LARGE = 2; }
message Part { int32 weight = 1; }
message Thing {
  reserved gone;
  reserved 99;
  int32 implicit = 1;
  int32 explicit = 2 [features.field_presence = EXPLICIT];
  int32 id = 3 [features.field_presence = LEGACY_REQUIRED];
  Size size = 4 [features.field_presence = EXPLICIT];
  Part part = 5 [features.message_encoding = DELIMITED];
  repeated int32 loose = 6 [features.repeated_field_encoding = EXPANDED];
  repeated int32 tight = 7;
}`

export const EDITION_2024 = `edition = "2024";
package t;
import option "google/api/annotations.proto";
option features.message_encoding = DELIMITED;
service Newer { rpc Echo(Thing) returns (Thing) { option (google.api.http) = { get: "/things" }; } }
local message Part { int32 weight = 1; }
export message Thing {
  int32 explicit = 1;
  int32 counted = 2 [default = 3];
  repeated Part parts = 3;
  map<string, Part> part_by_name = 4;
}`

/** A `type` in capitals is a scalar's, and any other the name of a message or an enum. */
function field(name, number, type, { kind = 'MESSAGE', label = 'OPTIONAL', features, ...more } = {}) {
  const typed = /^[A-Z\d]+$/.test(type) ? { type: `TYPE_${type}` } : { type: `TYPE_${kind}`, typeName: `.t.${type}` }
  const options = features && { options: { features } }
  return { name, number, label: `LABEL_${label}`, jsonName: name, ...typed, ...options, ...more }
}

const setOf = (file) =>
  fromJson(FileDescriptorSetSchema, { file: [{ name: 't.proto', package: 't', syntax: 'editions', ...file }] })
const bytesOf = (set) => Buffer.from(toBinary(FileDescriptorSetSchema, set))

const ECHO = { name: 'Echo', inputType: '.t.Thing', outputType: '.t.Thing' }
const PART = { name: 'Part', field: [field('weight', 1, 'INT32')] }

function descriptorsOf2023() {
  const size = {
    name: 'Size',
    value: [
      { name: 'SMALL', number: 1 },
      { name: 'LARGE', number: 2 },
    ],
    options: { features: { enumType: 'CLOSED' } },
  }
  const thing = {
    name: 'Thing',
    field: [
      field('implicit', 1, 'INT32'),
      field('explicit', 2, 'INT32', { features: { fieldPresence: 'EXPLICIT' } }),
      field('id', 3, 'INT32', { features: { fieldPresence: 'LEGACY_REQUIRED' } }),
      field('size', 4, 'Size', { kind: 'ENUM', features: { fieldPresence: 'EXPLICIT' } }),
      field('part', 5, 'Part', { features: { messageEncoding: 'DELIMITED' } }),
      field('loose', 6, 'INT32', { label: 'REPEATED', features: { repeatedFieldEncoding: 'EXPANDED' } }),
      field('tight', 7, 'INT32', { label: 'REPEATED' }),
    ],
    reservedRange: [{ start: 99, end: 100 }],
    reservedName: ['gone'],
  }
  const set = setOf({
    edition: 'EDITION_2023',
    options: { features: { fieldPresence: 'IMPLICIT' } },
    service: [{ name: 'New', method: [ECHO] }],
    enumType: [size],
    messageType: [PART, thing],
  })
  return bytesOf(set)
}

function descriptorsOf2024() {
  const entry = {
    name: 'PartByNameEntry',
    field: [field('key', 1, 'STRING'), field('value', 2, 'Part')],
    options: { mapEntry: true },
  }
  const thing = {
    name: 'Thing',
    visibility: 'VISIBILITY_EXPORT',
    field: [
      field('explicit', 1, 'INT32'),
      field('counted', 2, 'INT32', { defaultValue: '3' }),
      field('parts', 3, 'Part', { label: 'REPEATED' }),
      field('part_by_name', 4, 'Thing.PartByNameEntry', { label: 'REPEATED', jsonName: 'partByName' }),
    ],
    nestedType: [entry],
  }
  const set = setOf({
    edition: 'EDITION_2024',
    optionDependency: ['google/api/annotations.proto'],
    options: { features: { messageEncoding: 'DELIMITED' } },
    service: [{ name: 'Newer', method: [{ ...ECHO, options: {} }] }],
    messageType: [{ ...PART, visibility: 'VISIBILITY_LOCAL' }, thing],
  })
  set.file[0].service[0].method[0].options.$unknown = [httpGet('/things')]
  return bytesOf(set)
}

/** The option `google.api.http`, which Buf's library has no definition of. */
function httpGet(path) {
  const [HTTP, GET] = [72_295_728, 2]
  const data = new BinaryWriter().fork().tag(GET, WireType.LengthDelimited).string(path).join().finish()
  return { no: HTTP, wireType: WireType.LengthDelimited, data }
}

export const DESCRIPTORS = new Map([
  [EDITION_2023, descriptorsOf2023()],
  [EDITION_2024, descriptorsOf2024()],
])

/** A file of edition 2023 whose one feature is implicit presence is proto3 but for its head, so protoc can do the rest. */
export function compileImplicit2023(proto, name) {
  const asProto3 = proto
    .replace('edition = "2023";', 'syntax = "proto3";')
    .replace('option features.field_presence = IMPLICIT;', '')
  const compiled = fromBinary(FileDescriptorSetSchema, compileProto(writeProject({ [name]: asProto3 }), name))
  const [file] = toJson(FileDescriptorSetSchema, compiled).file
  const options = { ...file.options, features: { fieldPresence: 'IMPLICIT' } }
  return bytesOf(setOf({ ...file, syntax: 'editions', edition: 'EDITION_2023', options }))
}
