import type { IncomingMessage } from 'node:http'
import { isIP, type Socket } from 'node:net'
import { compileRanges } from '../core/address-ranges.ts'
import type { Sender } from '../core/request.ts'
import { hostIn } from './target.ts'

/** Tells who sent a request. */
export type SenderOf = (incoming: IncomingMessage) => Sender

export const directSender: SenderOf = ({ socket, headers, url = '/' }) => {
  const peer = withoutIpv6Mapping(socket.remoteAddress ?? '')
  const scheme = 'encrypted' in socket ? 'https' : 'http'
  return { peer, isTrustedProxy: false, ip: peer, host: hostIn(url) ?? headers.host ?? '', scheme }
}

/** Believes the `X-Forwarded-*` headers of the proxies in these ranges, and of nobody else. */
export function senderBehind(ranges: readonly string[]): SenderOf {
  if (ranges.length === 0) return directSender
  const isProxy = compileRanges(ranges)
  const verdicts = new WeakMap<Socket, boolean>()

  return (incoming) => {
    const { socket, headers } = incoming
    const direct = directSender(incoming)
    if (!verdicts.has(socket)) verdicts.set(socket, isProxy(direct.peer))
    if (!verdicts.get(socket)) return direct
    return {
      peer: direct.peer,
      isTrustedProxy: true,
      ip: clientAmong(itemsOf(headers['x-forwarded-for']), direct.peer, isProxy),
      host: itemsOf(headers['x-forwarded-host']).at(-1) ?? direct.host,
      scheme: /^(https|wss)$/i.test(itemsOf(headers['x-forwarded-proto'])[0] ?? direct.scheme) ? 'https' : 'http',
    }
  }
}

/** Each proxy adds the address that it saw, so all that stands before the first stranger is that stranger's word. */
function clientAmong(hops: readonly string[], peer: string, isProxy: (address: string) => boolean): string {
  let client = peer
  for (const hop of hops.toReversed()) {
    const address = withoutIpv6Mapping(hop.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2'))
    if (isIP(address) === 0) break
    client = address
    if (!isProxy(client)) break
  }
  return client
}

function itemsOf(header: string | string[] | undefined): string[] {
  return header?.toString().match(/[^\s,]+/g) ?? []
}

function withoutIpv6Mapping(address: string): string {
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address
}
