import { stringifyJson } from '../../core/json.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Fields } from '../../core/values.ts'
import type { Message } from '../call.ts'
import type { Upstream } from '../upstream.ts'

export interface GraphqlRequest {
  query: string
  variables?: Fields | undefined
}

export function graphqlMessage(upstream: Upstream, body: GraphqlRequest, request: ServedRequest): Message {
  const headers = { 'content-type': 'application/json', ...upstream.headerRules.headersFor({ request }) }
  return { method: 'POST', path: upstream.subgraph?.path ?? '/', headers, body: stringifyJson(body) }
}
