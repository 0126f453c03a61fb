import { stringifyJson } from '../../core/json.ts'
import { jsonReply, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Prepared } from '../../resolvers/operations/operations.ts'
import { ResultStream } from '../../resolvers/streams/result-stream.ts'
import type { OpenStreams } from '../open-streams.ts'
import type { Params } from './params.ts'

/** Tells a subscription from the parts of one result. */
export const EVENTS_TYPE = 'text/event-stream'

/** Answers an operation that came over a WebSocket. */
export async function socketLane(
  request: ServedRequest,
  params: Params,
  operation: Prepared,
  streams: OpenStreams,
): Promise<Reply> {
  if (Array.isArray(operation)) return jsonReply(400, { errors: operation })
  const variables = operation.admit(request, params.variables ?? {})
  if (Array.isArray(variables)) return jsonReply(400, { errors: variables })

  const result = await operation.stream(request, variables)
  if (!(result instanceof ResultStream)) return jsonReply(200, result)
  const headers = { 'content-type': result.isIncremental ? 'multipart/mixed' : EVENTS_TYPE }
  return { status: 200, headers, body: streams.open(result, request, stringifyJson) }
}
