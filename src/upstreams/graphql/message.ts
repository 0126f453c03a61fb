import { stringifyJson } from '../../core/json.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Fields } from '../../core/values.ts'
import type { Message } from '../call.ts'
import type { HeaderRules } from '../header-rules.ts'
import type { Upstream } from '../upstream.ts'

export interface GraphqlRequest {
  query: string
  variables?: Fields | undefined
}

export function graphqlMessage(
  upstream: Upstream,
  body: GraphqlRequest,
  request: ServedRequest,
  rules: HeaderRules = upstream.headerRules,
): Message {
  const headers = { 'content-type': 'application/json', ...rules.headersFor({ request }) }
  return { method: 'POST', path: upstream.subgraph?.path ?? '/', headers, body: stringifyJson(body) }
}
