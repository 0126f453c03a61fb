import { errorReply } from '../../core/reply.ts'
import type { Operations } from '../../resolvers/operations/operations.ts'
import type { RequestHandler } from '../bff.ts'
import { methodNotAllowed } from '../routes/router.ts'
import { shortLane } from './short-lane.ts'
import { yogaLane } from './yoga-lane.ts'

const WRONG_METHOD = methodNotAllowed(['GET', 'POST'])

/** The action behind `/graphql`. Both lanes come after the pipeline, and run the same prepared operations. */
export function graphqlEndpoint(operations: Operations): RequestHandler {
  const throughYoga = yogaLane(operations)
  return async (request) => {
    if (request.method !== 'POST' && request.method !== 'GET') return errorReply(WRONG_METHOD, request)
    try {
      return (await shortLane(request, operations)) ?? (await throughYoga(request))
    } catch (error) {
      return errorReply(error, request)
    }
  }
}
