import { BlockList, isIP } from 'node:net'
import { type Option, oneOrMany, text } from './options/types.ts'

function isRange(given: string): boolean {
  const [, address = '', bits = '0'] = /^([^/]+)(?:\/(\d+))?$/.exec(given) ?? []
  return isIP(address) > 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128)
}

export function addressRanges(): Option<string[]> {
  return oneOrMany(text('0.0.0.0/32').refine(isRange, 'must be an address or a CIDR range, such as 10.0.0.0/8'))
}

/** Gives a test of whether an address is in one of these ranges. */
export function compileRanges(ranges: readonly string[]): (address: string) => boolean {
  const list = new BlockList()
  for (const [address = '', bits] of ranges.map((range) => range.split('/'))) {
    if (bits === undefined) list.addAddress(address, familyOf(address))
    else list.addSubnet(address, Number(bits), familyOf(address))
  }
  return (address) => list.check(address, familyOf(address))
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4'
}
