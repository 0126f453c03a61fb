import { errorReply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestLayer } from '../../pipeline/filter.ts'
import { type Asked, offeringCost } from '../../resolvers/cost/price.ts'
import type { Operations } from '../../resolvers/operations/operations.ts'
import type { RequestHandler } from '../bff.ts'
import type { OpenStreams } from '../open-streams.ts'
import { methodNotAllowed } from '../routes/router.ts'
import { isPlain, type Params, readParams } from './params.ts'
import { shortLane } from './short-lane.ts'
import { socketLane } from './socket-lane.ts'

const WRONG_METHOD = methodNotAllowed(['GET', 'POST'])

/** The action behind `/graphql`. All lanes come after the pipeline, and run the same prepared operations. */
export function graphqlEndpoint(operations: Operations, streams: OpenStreams): RequestHandler {
  // Many apps send nothing that needs Yoga, which takes a sixth of a start to load.
  let yoga: Promise<RequestHandler> | undefined
  const throughYoga: RequestHandler = async (request) => {
    yoga ??= import('./yoga-lane.ts').then(({ yogaLane }) => yogaLane(operations, streams))
    return (await yoga)(request)
  }

  return async (request) => {
    if (request.method !== 'POST' && request.method !== 'GET') return errorReply(WRONG_METHOD, request)
    try {
      if (request.isOverSocket) return await socketLane(request, operations, streams)
      return (await shortLane(request, operations)) ?? (await throughYoga(request))
    } catch (error) {
      return errorReply(error, request)
    }
  }
}

/** Comes before the pipeline, so that a filter can ask what a request costs. */
export function graphqlEntrance(operations: Operations): RequestLayer {
  async function ask(request: ServedRequest): Asked {
    const { method, isOverSocket } = request
    if (method !== 'POST' && method !== 'GET') return undefined
    const params = await (isOverSocket ? request.json() : readParams(request))
    if (!isOverSocket && !isPlain(params)) return undefined
    const { query, operationName, variables } = params as Params
    const operation = operations.prepare(query, operationName || undefined)
    if (Array.isArray(operation) || (operation.isMutation && method === 'GET')) return undefined
    return { operation, given: variables ?? {} }
  }
  return offeringCost(ask)
}
