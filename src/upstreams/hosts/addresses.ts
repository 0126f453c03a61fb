import dns from 'node:dns'
import { nameIn } from './endpoint.ts'

const MOST_ADDRESSES = 1000

/**
 * The addresses of a URL's name, in a fixed order. It asks the system, as a connection would, so search domains and the
 * hosts file hold. It rejects where there is none.
 */
export async function addressesOf(url: string): Promise<string[]> {
  const found = await dns.promises.lookup(nameIn(url), { all: true, hints: dns.ADDRCONFIG })
  if (found.length === 0) throw new Error('the name has no address')
  return [...new Set(found.map(({ address }) => address))].sort().slice(0, MOST_ADDRESSES)
}
