import type { WeftError } from '../core/errors.ts'
import { type Handler, stack } from '../core/handler.ts'
import type { Logger } from '../core/logger.ts'
import type { Site } from '../core/options/site.ts'
import { Outcome } from '../core/outcome.ts'
import type { Store } from '../store/store.ts'
import type { Call, Result, Transport } from './call.ts'
import { CallCache } from './call-cache.ts'
import { errorOfResult } from './failures.ts'
import type { Rpc } from './grpc/rpc.ts'
import { HeaderRules } from './header-rules.ts'
import { breaker } from './layers/breaker.ts'
import { cache } from './layers/cache.ts'
import { callLimit } from './layers/call-limit.ts'
import { Circuit } from './layers/circuit.ts'
import { concurrency } from './layers/concurrency.ts'
import { failureLog } from './layers/failure-log.ts'
import { retry } from './layers/retry.ts'
import { returnedHeaders } from './layers/returned-headers.ts'
import { timeout } from './layers/timeout.ts'
import type { UpstreamOptions } from './options.ts'
import { restTransport } from './rest/transport.ts'

export interface Upstream {
  readonly name: string
  readonly protocol: 'rest' | 'grpc'
  /** By `package.Service/Method`. A REST upstream has none. */
  readonly rpcs: ReadonlyMap<string, Rpc>
  readonly headerRules: HeaderRules
  /** The rules for a call that is cached as `PUBLIC`. */
  readonly publicHeaderRules: HeaderRules
  readonly cache: CallCache
  readonly call: Handler<Call, Outcome<Result>>
  /** The error that a client gets for a result that is no success. */
  errorOf(result: Result): WeftError
  close(): Promise<void>
}

/** Every upstream that the config names. One whose own config is wrong is `undefined`, and is no second mistake. */
export type Upstreams = ReadonlyMap<string, Upstream | undefined>

interface Surroundings {
  site: Site
  store: Store
  log: Logger
}

/** Opens no connection: that waits for the first call. It gives `undefined` where a problem has been reported. */
export async function createUpstream(
  name: string,
  options: UpstreamOptions,
  { site, store, log }: Surroundings,
): Promise<Upstream | undefined> {
  const url = options.rest ?? options.grpc ?? ''
  const protocol = await loadProtocol(name, url, options, site)
  if (!protocol) return undefined

  const calls = new CallCache(store.cache, url)
  const circuit = options.breaker && new Circuit(options.breaker, (to) => log.warn({ upstream: name }, `breaker ${to}`))

  // Outermost first. The limit on concurrency stands outside the breaker, since our own overload is no failure of the
  // backend. The breaker judges a call after its retries.
  const layers = [
    returnedHeaders(options.returnHeaders),
    cache(calls),
    callLimit,
    failureLog(name, url, site.problems.secrets),
    concurrency(name, options.concurrency),
    circuit ? breaker(name, circuit) : undefined,
    timeout(name, options.timeout),
    retry(options.retries),
  ]

  return {
    name,
    protocol: options.grpc ? 'grpc' : 'rest',
    rpcs: protocol.rpcs,
    headerRules: new HeaderRules(options.forwardHeaders, options.headers),
    publicHeaderRules: HeaderRules.forPublic(options.headers),
    cache: calls,
    call: stack(layers, (call) => Outcome.of(protocol.transport.send(call))),
    errorOf: (result) => errorOfResult(name, result, site.problems.secrets),
    async close() {
      circuit?.shutdown()
      await protocol.transport.close()
    },
  }
}

async function loadProtocol(
  name: string,
  url: string,
  { proto }: UpstreamOptions,
  site: Site,
): Promise<{ transport: Transport; rpcs: ReadonlyMap<string, Rpc> } | undefined> {
  if (!proto) return { transport: restTransport(name, url), rpcs: new Map() }

  // The gRPC libraries are heavy, so only a config that uses them loads them.
  const { loadRpcs } = await import('./grpc/proto-files.ts')
  const { grpcTransport } = await import('./grpc/transport.ts')
  const rpcs = loadRpcs(proto, site.at('proto'))
  return rpcs && { transport: grpcTransport(name, url, rpcs), rpcs }
}
