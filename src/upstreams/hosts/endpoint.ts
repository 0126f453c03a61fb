import { isIP, type LookupFunction } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import type { Tls } from './tls.ts'

/** All that it takes to connect to one host. */
export interface Endpoint {
  url: string
  tls?: Tls | undefined
  /** Connected to in the place of the URL's name, which stays in the `Host` header and the certificate's check. */
  address?: string | undefined
  /** In milliseconds. Set where another host could be tried in the time that is left. */
  connectTimeout?: number | undefined
}

/** The host of a URL, without the brackets of an IPv6 address. */
export function nameIn(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '')
}

/** For `net.connect` and `tls.connect`. */
export function socketOptions({
  tls,
  address,
}: Endpoint): Pick<ConnectionOptions, 'secureContext' | 'servername' | 'lookup'> {
  return {
    ...(tls?.context && { secureContext: tls.context }),
    ...(tls?.serverName && { servername: tls.serverName }),
    ...(address && { lookup: alwaysFinding(address) }),
  }
}

function alwaysFinding(address: string): LookupFunction {
  const family = isIP(address)
  return (_name, { all }, found) => process.nextTick(found, null, all ? [{ address, family }] : address, family)
}
