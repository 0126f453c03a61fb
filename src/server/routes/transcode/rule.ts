import type protobuf from 'protobufjs'
import { messageOf } from '../../../core/errors.ts'
import { METHODS } from '../../../core/node-http.ts'
import type { HttpRule } from '../../../upstreams/grpc/http-rules.ts'
import type { Rpc } from '../../../upstreams/grpc/rpc.ts'
import type { Upstream } from '../../../upstreams/upstream.ts'
import { ANY_METHOD } from '../route.ts'
import { type FieldPath, messageTypeOf, requireFieldPath } from './fields.ts'
import { isWrittenAsText } from './parameter-values.ts'
import { type PathTemplate, parseTemplate } from './path-template.ts'

/** An HTTP rule whose names have been found in its rpc's messages. */
export interface Rule {
  upstream: Upstream
  rpc: Rpc
  method: string
  template: PathTemplate
  /** By the name of each variable in the template. */
  variables: ReadonlyMap<string, FieldPath>
  body: FieldPath | '*' | undefined
  responseBody: FieldPath | undefined
}

/** It throws an error that says what is wrong. `prefix` goes before the rule's path. */
export function resolveRule(written: HttpRule, prefix: string, rpc: Rpc, upstream: Upstream): Rule {
  const { method, path, body, responseBody } = written
  const request = rpc.method.resolvedRequestType as protobuf.Type
  const response = rpc.method.resolvedResponseType as protobuf.Type
  const template = checking('path', () => parseTemplate(path.startsWith('/') ? prefix + path : path))
  const variables = checking('path', () =>
    template.variables.map(({ name }) => [name, variable(request, name)] as const),
  )
  return {
    upstream,
    rpc,
    method,
    template,
    variables: new Map(variables),
    body: body === undefined || body === '*' ? body : checking('body', () => requireFieldPath(request, body)),
    responseBody:
      responseBody === undefined || responseBody === '*'
        ? undefined
        : checking('response_body', () => requireFieldPath(response, responseBody)),
  }
}

function checking<Value>(part: string, resolve: () => Value): Value {
  try {
    return resolve()
  } catch (error) {
    throw new Error(`has a wrong ${part}: ${messageOf(error)}`)
  }
}

/** Unlike the specification, and like grpc-gateway, this allows a repeated field, whose values have commas between them. */
function variable(request: protobuf.Type, name: string): FieldPath {
  const path = requireFieldPath(request, name)
  if (path.field.map) throw new Error(`"${name}" is a map`)
  if (!isWrittenAsText(path.field)) throw new Error(`"${name}" is a message; name one of its fields`)
  return path
}

/** Why a rule that has no mistake is left out, if it is. */
export function whyNotServed({ rpc, method, body, responseBody }: Rule): string | undefined {
  const { requestStream, resolvedRequestType, resolvedResponseType } = rpc.method
  if (requestStream) return 'its client streams, which one HTTP request cannot do'
  if (method !== ANY_METHOD && (!METHODS.includes(method) || method === 'CONNECT')) return 'Weft serves no such method'
  const bodies = [
    body === '*' ? resolvedRequestType : body && messageTypeOf(body.field),
    responseBody ? messageTypeOf(responseBody.field) : resolvedResponseType,
  ]
  const isRaw = bodies.some((type) => type?.fullName === '.google.api.HttpBody')
  return isRaw ? 'it has a google.api.HttpBody, and only JSON is transcoded' : undefined
}
