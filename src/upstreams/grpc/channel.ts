import { isIPv6 } from 'node:net'
import { ChannelCredentials, Client, connectivityState } from '@grpc/grpc-js'
import type { Endpoint } from '../hosts/endpoint.ts'

/** One connection to a gRPC backend, which knows when it last heard from it. */
export class Channel {
  readonly client: Client
  heardAt = 0
  #calls = 0
  #isRetired = false

  constructor({ url, tls, address }: Endpoint, largestReply: number) {
    const { protocol, hostname, port } = new URL(url)
    const isSecure = protocol === 'https:'
    const withPort = (host: string): string => `${isIPv6(host) ? `[${host}]` : host}:${port || (isSecure ? 443 : 80)}`
    const serverName = tls?.serverName ?? (address && hostname)
    const credentials = isSecure ? secureCredentials(tls) : ChannelCredentials.createInsecure()
    this.client = new Client(`dns:${withPort(address ?? hostname)}`, credentials, {
      'grpc.default_authority': withPort(hostname),
      ...(isSecure && serverName && { 'grpc.ssl_target_name_override': serverName }),
      'grpc.max_receive_message_length': largestReply,
      // Without a pool of its own, a new channel would get the silent connection that it is meant to replace.
      'grpc.use_local_subchannel_pool': 1,
      // With no policy from there, grpc-js repeats only an rpc that no server has read. Weft's layers do all other retries.
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
    })
  }

  /** A channel that failed to connect refuses calls until its next try, which may be two minutes away. */
  get isBackingOff(): boolean {
    return this.client.getChannel().getConnectivityState(false) === connectivityState.TRANSIENT_FAILURE
  }

  callStarted(): void {
    this.#calls++
  }

  callEnded(): void {
    if (--this.#calls === 0 && this.#isRetired) this.client.close()
  }

  /** Closes once its calls have ended. */
  retire(): void {
    this.#isRetired = true
    if (this.#calls === 0) this.client.close()
  }
}

function secureCredentials(tls: Endpoint['tls']): ChannelCredentials {
  return tls?.context ? ChannelCredentials.createFromSecureContext(tls.context) : ChannelCredentials.createSsl()
}

/** The channels to one host. grpc-js takes the largest reply per channel, and each BFF may have its own. */
export class Channels {
  readonly #byLargestReply = new Map<number, Channel>()

  constructor(private readonly endpoint: Endpoint) {}

  for(largestReply: number): Channel {
    const channel = this.#byLargestReply.get(largestReply) ?? new Channel(this.endpoint, largestReply)
    this.#byLargestReply.set(largestReply, channel)
    return channel
  }

  /** The next call then connects anew. */
  replace(channel: Channel): void {
    for (const [largestReply, one] of this.#byLargestReply) {
      if (one !== channel) continue
      this.#byLargestReply.delete(largestReply)
      channel.retire()
    }
  }

  close(): void {
    for (const channel of this.#byLargestReply.values()) channel.retire()
  }
}
