import { isIP } from 'node:net'
import type { buildConnector, Client, Pool } from 'undici'
import { lazily } from '../../core/lazy.ts'
import { markUnsent } from '../failures.ts'
import { type Endpoint, socketOptions } from '../hosts/endpoint.ts'

/** undici's main entry also loads fetch, WebSocket and a cache, which take three times as long as these. */
const poolClass = lazily<typeof Pool>('undici/lib/dispatcher/pool.js')
const clientClass = lazily<typeof Client>('undici/lib/dispatcher/client.js')
const connectorBuilder = lazily<typeof buildConnector>('undici/lib/core/connect.js')

/** It sets no bound on the number of calls or their time, since its callers do. */
export function poolFor(endpoint: Endpoint): Pool {
  return new (poolClass())(new URL(endpoint.url).origin, optionsFor(endpoint))
}

/** One connection, for one stream. */
export function clientFor(endpoint: Endpoint): Client {
  return new (clientClass())(new URL(endpoint.url).origin, optionsFor(endpoint))
}

function optionsFor(endpoint: Endpoint): Client.Options {
  const open = connectorBuilder()({ ...socketOptions(endpoint), timeout: endpoint.connectTimeout })
  const connect: buildConnector.connector = (options, done) => {
    // TLS has no place for an address as the server's name. Without a name, the certificate is checked against the URL.
    const asked = isIP(options.servername ?? '') ? undefined : options.servername
    open({ ...options, servername: endpoint.tls?.serverName ?? asked }, (...outcome) => {
      if (outcome[0]) markUnsent(outcome[0])
      done(...outcome)
    })
  }
  return { connect, headersTimeout: 0, bodyTimeout: 0 }
}
