import type { RequestLayer } from '../../pipeline/filter.ts'
import { GRAPHQL_PATH } from '../bff.ts'

/** Shows GraphiQL to a browser. The page holds no data, so it stands before the pipeline; its requests do not. */
export async function graphiql(): Promise<RequestLayer> {
  const { renderGraphiQL } = await import('@graphql-yoga/render-graphiql')
  const page = Buffer.from(renderGraphiQL({ title: 'Weft', endpoint: GRAPHQL_PATH, shouldPersistHeaders: false }))
  return async (request, next) => {
    const isBrowser = request.method === 'GET' && String(request.headers.accept).includes('text/html')
    return isBrowser
      ? { status: 200, headers: { 'content-type': 'text/html; charset=utf-8', vary: 'Accept' }, body: page }
      : next(request)
  }
}
