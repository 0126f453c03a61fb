import type { Call, Result, Transport } from '../call.ts'
import { restTransport } from '../rest/transport.ts'

/** GraphQL over HTTP, with subscriptions over graphql-ws or SSE. A message's path is relative to the URL's origin. */
export function graphqlTransport(upstream: string, url: string, subscriptions: 'ws' | 'sse'): Transport {
  const { origin } = new URL(url)
  const http = restTransport(upstream, origin)

  async function subscribe(call: Call): Promise<Result> {
    const { openStream } = await (subscriptions === 'ws' ? import('./ws-stream.ts') : import('./sse-stream.ts'))
    if (call.cancellation.reason) throw call.cancellation.reason
    return openStream(upstream, origin, call)
  }

  return { send: (call) => (call.options.opensStream ? subscribe(call) : http.send(call)), close: http.close }
}
