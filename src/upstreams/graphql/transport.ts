import type { Call, Result, Transport } from '../call.ts'
import type { Endpoint } from '../hosts/endpoint.ts'
import { restTransport } from '../rest/transport.ts'

const SIMPLEST_QUERY = JSON.stringify({ query: '{ __typename }' })

/** The path of a GraphQL service's URL, with its query. */
export function pathOf(url: string): string {
  const { pathname, search } = new URL(url)
  return pathname + search
}

/** GraphQL over HTTP, with subscriptions over graphql-ws or SSE. A message's path is relative to the URL's origin. */
export function graphqlTransport(upstream: string, endpoint: Endpoint, subscriptions: 'ws' | 'sse'): Transport {
  const path = pathOf(endpoint.url)
  const root = { ...endpoint, url: new URL(endpoint.url).origin }
  const http = restTransport(upstream, root)

  async function subscribe(call: Call): Promise<Result> {
    const { openStream } = await (subscriptions === 'ws' ? import('./ws-stream.ts') : import('./sse-stream.ts'))
    if (call.cancellation.reason) throw call.cancellation.reason
    return openStream(upstream, root, call)
  }

  function send(given: Call): Promise<Result> {
    // A message has the path of the upstream's first URL, and this host's may differ.
    const call = given.message.path === path ? given : { ...given, message: { ...given.message, path } }
    return call.options.opensStream ? subscribe(call) : http.send(call)
  }

  function whyUnhealthy(call: Call): Promise<string | undefined> {
    if (call.message.path) return http.whyUnhealthy(call)
    const headers = { 'content-type': 'application/json', ...call.message.headers }
    return http.whyUnhealthy({ ...call, message: { method: 'POST', path, headers, body: SIMPLEST_QUERY } })
  }

  return { send, whyUnhealthy, close: http.close }
}
