import { isIP } from 'node:net'
import { Cluster, Redis, type RedisOptions } from 'ioredis'
import type { StoreOptions } from '../options.ts'
import { SCRIPTS } from './scripts.ts'

export type Client = Redis | Cluster

const CONNECT_MS = 1500
const SENTINEL_MS = 500
const SENTINEL_PORT = 26_379

const never = (): null => null

/**
 * No command waits for a client to connect or is sent twice, and a client that has lost its connection is thrown away. A new
 * one finds the master or the slots afresh, which is one way back for every kind of failure.
 */
const WITHOUT_PATIENCE = {
  protocol: 2,
  connectTimeout: CONNECT_MS,
  disconnectTimeout: 0,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  // A master that has been made a replica.
  reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
} as const

export function connect(options: StoreOptions): Client {
  const client = clientFor(options)
  for (const [name, lua] of Object.entries(SCRIPTS)) client.defineCommand(`weft_${name}`, { lua })
  return client
}

function clientFor({ url = '', cluster, sentinels, name, password }: StoreOptions): Client {
  const common = { ...WITHOUT_PATIENCE, ...(password && { password }) }
  if (cluster) {
    const nodes = cluster.map((one) => serverAt(one))
    const { username, password, tls } = nodes[0] ?? {}
    return new Cluster(
      nodes.map(({ host, port }) => ({ host, port })),
      {
        redisOptions: { username, password, tls: tls && {}, ...common },
        // A node's connection is made on need, as for a new master. Without this, all but its first command fail meanwhile.
        enableOfflineQueue: true,
        clusterRetryStrategy: never,
        retryDelayOnFailover: 0,
        retryDelayOnClusterDown: 0,
        slotsRefreshTimeout: SENTINEL_MS,
        // A certificate names the host, not its address.
        ...(tls && { dnsLookup: (host, done) => done(null, host) }),
      },
    )
  }

  const alone = { ...common, enableOfflineQueue: false, retryStrategy: never }
  if (!sentinels) return new Redis({ ...serverAt(url), ...alone })
  const guides = sentinels.map((one) => serverAt(one, SENTINEL_PORT))
  const { username, password: sentinelPassword, tls, db } = guides[0] ?? {}
  return new Redis({
    ...alone,
    name,
    db,
    // One that is frozen must not always be asked first.
    sentinels: guides.map(({ host, port }) => ({ host, port })).sort(() => Math.random() - 0.5),
    sentinelUsername: username,
    sentinelPassword,
    ...(tls && { tls: {}, sentinelTLS: {}, enableTLSForSentinelMode: true }),
    sentinelCommandTimeout: SENTINEL_MS,
    sentinelRetryStrategy: never,
    failoverDetector: true,
  })
}

function serverAt(
  url: string,
  usualPort = 6379,
): Pick<RedisOptions, 'host' | 'port' | 'username' | 'password' | 'db' | 'tls'> {
  const { protocol, hostname, port, username, password, pathname } = new URL(url)
  const host = hostname.replace(/^\[|\]$/g, '')
  // Node names no server unless it is told to, and a proxy before several servers picks one by that name.
  const tls = isIP(host) ? {} : { servername: host }
  return {
    host,
    port: Number(port || usualPort),
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
    db: Number(pathname.slice(1)),
    tls: protocol === 'rediss:' ? tls : undefined,
  }
}
