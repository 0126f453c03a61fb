import { JSON_TYPE, jsonReply, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Prepared } from '../../resolvers/operations/operations.ts'
import type { Params } from './params.ts'

const GRAPHQL_TYPE = 'application/graphql-response+json; charset=utf-8'

/** Nothing outranks a first type that has no weight. Under a wildcard, a later weight may count against JSON. */
const PLAIN_ACCEPT = /^(?:application\/(graphql-response\+)?json|\*\/\*(?!.*;\s*[qQ]=))(?:; ?charset=utf-8)?(?:,|$)/

const NO_VARIABLES = Object.freeze({})

/**
 * Answers the usual request, one for JSON with nothing wrong in it, without the cost of Yoga's Fetch objects. It gives
 * `undefined` for any other, before anything has run, and so makes no decision of its own about what to refuse.
 */
export async function shortLane(
  request: ServedRequest,
  params: Params,
  operation: Prepared,
): Promise<Reply | undefined> {
  const accepted = PLAIN_ACCEPT.exec(String(request.headers.accept ?? '*/*'))
  if (!accepted || Array.isArray(operation) || operation.isStreamed) return undefined
  if (operation.isMutation && request.method !== 'POST') return undefined
  const variables = operation.admit(request, params.variables ?? NO_VARIABLES)
  if (Array.isArray(variables)) return undefined

  return jsonReply(200, await operation.run(request, variables), accepted[1] ? GRAPHQL_TYPE : JSON_TYPE)
}
