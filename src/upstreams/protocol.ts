import { messageOf } from '../core/errors.ts'
import type { Site } from '../core/options/site.ts'
import type { Transport } from './call.ts'
import { graphqlTransport } from './graphql/transport.ts'
import type { Rpc } from './grpc/rpc.ts'
import type { Endpoint } from './hosts/endpoint.ts'
import type { Target } from './hosts/options.ts'
import { loadTls, type Tls } from './hosts/tls.ts'
import { targetsOf, type UpstreamOptions } from './options.ts'
import { restTransport } from './rest/transport.ts'

/** The part of an upstream that depends on what it speaks. */
export interface Protocol {
  name: 'rest' | 'grpc' | 'graphql'
  targets: readonly Target[]
  tls: Tls
  /** A stable name for whoever answers: the URLs in a fixed order and, with `tls`, the parties to it. */
  hostsName: string
  rpcs: ReadonlyMap<string, Rpc>
  /** The text of the files that it was made from. */
  sources: readonly string[]
  connect(endpoint: Endpoint): Transport
}

/** `reflected` is what a gRPC upstream with no proto file has said of itself. It gives `undefined` where a problem has been reported. */
export async function loadProtocol(
  name: string,
  options: UpstreamOptions,
  site: Site,
  reflected?: string,
): Promise<Protocol | undefined> {
  const { rest, graphql, proto, subscriptions = 'ws' } = options
  const tls = loadTls(options.tls, site)
  if (!tls) return undefined
  const targets = targetsOf(options)
  const hostsName = [...targets.map(({ url }) => url).sort(), ...(tls.parties ? [tls.parties] : [])].join(' ')
  const common = { targets, tls, hostsName, rpcs: new Map(), sources: [] }
  if (graphql) return { ...common, name: 'graphql', connect: (to) => graphqlTransport(name, to, subscriptions) }
  if (rest) return { ...common, name: 'rest', connect: (to) => restTransport(name, to) }

  // The gRPC libraries are heavy, so only a config that uses them loads them.
  const { grpcTransport } = await import('./grpc/transport.ts')
  const loaded = proto
    ? (await import('./grpc/proto-files.ts')).loadRpcs(proto, site.at('proto'))
    : await readReflected(reflected, site.at('grpc'))
  if (!loaded) return undefined
  const connect = (to: Endpoint): Transport => grpcTransport(name, to, loaded.rpcs, site.problems.secrets)
  return { ...common, name: 'grpc', ...loaded, connect }
}

async function readReflected(
  text: string | undefined,
  site: Site,
): Promise<Pick<Protocol, 'rpcs' | 'sources'> | undefined> {
  if (text === undefined) return { rpcs: new Map(), sources: [] }
  const { rpcsOfDescriptors } = await import('./grpc/reflection.ts')
  try {
    return { rpcs: rpcsOfDescriptors(text), sources: [text] }
  } catch (error) {
    site.error(`what this server says by reflection cannot be read: ${messageOf(error)}`)
    return undefined
  }
}
