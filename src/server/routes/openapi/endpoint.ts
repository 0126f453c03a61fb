import { errorReply, JSON_TYPE } from '../../../core/reply.ts'
import type { RequestHandler } from '../../bff.ts'
import type { Route } from '../route.ts'
import { hostOf, methodNotAllowed } from '../router.ts'

const METHODS = ['GET', 'HEAD']

/** The action of `/openapi.json`. Each host that routes name has a document of its own, made when it is first asked for. */
export function openApiEndpoint(bff: string, routes: readonly Route[]): RequestHandler {
  const hosts = new Set(routes.map(({ host }) => host))
  const documents = new Map<string | undefined, Promise<string>>()

  async function build(host: string | undefined): Promise<string> {
    const { openApiDocument } = await import('./document.ts')
    const answering = routes.filter((route) => route.host === undefined || route.host === host)
    return openApiDocument(bff, answering)
  }

  return async (request) => {
    if (!METHODS.includes(request.method)) return errorReply(methodNotAllowed(METHODS), request)
    const host = hosts.has(hostOf(request)) ? hostOf(request) : undefined
    const document = documents.get(host) ?? build(host)
    documents.set(host, document)
    try {
      return { status: 200, headers: { 'content-type': JSON_TYPE }, body: await document }
    } catch (error) {
      return errorReply(error, request)
    }
  }
}
