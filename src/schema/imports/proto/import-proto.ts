import type protobuf from 'protobufjs'
import type { Place } from '../../../core/problems.ts'
import { placeOfDeclaration } from '../../../upstreams/grpc/declarations.ts'
import { httpRulesOf } from '../../../upstreams/grpc/http-rules.ts'
import type { Rpc } from '../../../upstreams/grpc/rpc.ts'
import { type Imported, type ImportedField, type ImportedOperation, TemplateText } from '../model.ts'
import { camelCase } from '../names.ts'
import { commentOf, fieldsOf, isDeprecated, MessageTypes } from './message-types.ts'

const READS_BY_NAME = /^(Get|BatchGet|List|Search)(?![a-z])/

/** `otherwise` is the place of what no file declares. */
export function importProto(upstream: string, rpcs: Iterable<Rpc>, otherwise: Place): Imported {
  const placeOf = (declared: protobuf.ReflectionObject): Place => placeOfDeclaration(declared) ?? otherwise
  const types = new MessageTypes(placeOf)
  const operations = [...rpcs].map(
    (rpc): ImportedOperation => ({
      id: rpc.name,
      claim: { name: camelCase(rpc.method.name), spelling: rpc.name, suffix: rpc.method.parent?.name },
      root: rootOf(rpc),
      place: () => placeOf(rpc.method),
      field: rpc.method.requestStream ? 'a client cannot send a stream in GraphQL' : fieldOf(upstream, rpc, types),
      remarks: [],
    }),
  )
  return { operations, types: types.finish(), spare: [] }
}

function rootOf(rpc: Rpc): ImportedOperation['root'] {
  if (rpc.isServerStream) return 'Subscription'
  const isRead =
    httpRulesOf(rpc)[0]?.method === 'GET' ||
    rpc.method.options?.idempotency_level === 'NO_SIDE_EFFECTS' ||
    READS_BY_NAME.test(rpc.method.name)
  return isRead ? 'Query' : 'Mutation'
}

function fieldOf(upstream: string, { name, method }: Rpc, types: MessageTypes): Omit<ImportedField, 'name'> {
  const request = method.resolvedRequestType as protobuf.Type
  const response = method.resolvedResponseType as protobuf.Type
  const input = fieldsOf(request).length > 0 ? types.of(request, 'input') : undefined
  const isNeeded = fieldsOf(request).some(({ required }) => required)
  return {
    description: commentOf(method),
    isDeprecated: isDeprecated(method) || isDeprecated(method.parent),
    args: input ? [{ name: 'input', type: isNeeded ? { required: input } : input }] : [],
    type: fieldsOf(response).length > 0 ? types.of(response, 'type') : 'Boolean',
    directives: [
      { name: 'grpc', args: { upstream, method: name, request: input && new TemplateText('${args.input}') } },
    ],
  }
}
