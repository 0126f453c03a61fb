import { messageOf } from '../core/errors.ts'
import type { Site } from '../core/options/site.ts'
import type { Transport } from './call.ts'
import { graphqlTransport } from './graphql/transport.ts'
import type { Rpc } from './grpc/rpc.ts'
import type { UpstreamOptions } from './options.ts'
import { restTransport } from './rest/transport.ts'

/** The part of an upstream that depends on what it speaks. */
export interface Protocol {
  name: 'rest' | 'grpc' | 'graphql'
  url: string
  rpcs: ReadonlyMap<string, Rpc>
  /** The text of the files that it was made from. */
  sources: readonly string[]
  connect(): Transport
}

/** `reflected` is what a gRPC upstream with no proto file has said of itself. It gives `undefined` where a problem has been reported. */
export async function loadProtocol(
  name: string,
  options: UpstreamOptions,
  site: Site,
  reflected?: string,
): Promise<Protocol | undefined> {
  const { rest, graphql, grpc = '', proto, subscriptions = 'ws' } = options
  if (graphql) {
    const connect = (): Transport => graphqlTransport(name, graphql, subscriptions)
    return { name: 'graphql', url: graphql, rpcs: new Map(), sources: [], connect }
  }
  if (rest) return { name: 'rest', url: rest, rpcs: new Map(), sources: [], connect: () => restTransport(name, rest) }

  // The gRPC libraries are heavy, so only a config that uses them loads them.
  const { grpcTransport } = await import('./grpc/transport.ts')
  const loaded = proto
    ? (await import('./grpc/proto-files.ts')).loadRpcs(proto, site.at('proto'))
    : await readReflected(reflected, site.at('grpc'))
  if (!loaded) return undefined
  const connect = (): Transport => grpcTransport(name, grpc, loaded.rpcs, site.problems.secrets)
  return { name: 'grpc', url: grpc, ...loaded, connect }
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
