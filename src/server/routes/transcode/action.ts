import { errorReply, jsonReply } from '../../../core/reply.ts'
import { propertyAt } from '../../../core/values.ts'
import { type CallOptions, isSuccess } from '../../../upstreams/call.ts'
import { EventStream } from '../../../upstreams/event-stream.ts'
import type { RequestHandler } from '../../bff.ts'
import type { OpenStreams } from '../../open-streams.ts'
import { compileRequest } from './request-message.ts'
import type { Rule } from './rule.ts'
import { errorOfStatus } from './status.ts'
import { streamReply } from './stream-reply.ts'

/** Answers the requests that a rule takes, with one call through the upstream's stack. */
export function ruleAction(rule: Rule, streams: OpenStreams): RequestHandler {
  const { upstream, rpc, method, responseBody } = rule
  const messageOf = compileRequest(rule)
  const bodyPath = responseBody?.steps.map(({ jsonName }) => jsonName) ?? []
  const bodyOf = (response: unknown): unknown => propertyAt(response, bodyPath) ?? null
  const options: CallOptions = {
    label: rpc.name,
    read: method === 'GET',
    timeout: undefined,
    cache: undefined,
    opensStream: rpc.isServerStream,
  }

  return async (request) => {
    const { deadline, freshness } = request
    freshness?.spoil()
    try {
      const message = await messageOf(request)
      if (rpc.isUnary && !options.read) deadline.outliveClient()
      const call = { message, options, request, afresh: false, cancellation: deadline, endsAt: deadline.endsAt }
      const result = await upstream.call(call).toPromise()
      if (!isSuccess(result)) throw errorOfStatus(upstream, result)
      if (!(result.body instanceof EventStream)) return jsonReply(200, bodyOf(result.body))
      return await streamReply(result.body, request, { upstream, streams, bodyOf })
    } catch (error) {
      return errorReply(error, request)
    }
  }
}
