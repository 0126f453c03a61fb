import { addressRanges, compileRanges } from '../core/address-ranges.ts'
import { WeftError } from '../core/errors.ts'
import { section } from '../core/options/types.ts'
import { errorReply } from '../core/reply.ts'
import { filterKind, type RequestLayer } from './filter.ts'

const options = section({
  allow: addressRanges().default([]).describe('Addresses or CIDR ranges. If there are any, no others are let in.'),
  deny: addressRanges().default([]).describe('Addresses or CIDR ranges that are refused, even if "allow" has them.'),
})
  .refine(({ allow, deny }) => allow.length + deny.length > 0, 'must list an address or range under "allow" or "deny"')
  .describe('Lets callers in, or refuses them, by their address.')

const REFUSED = new WeftError('FORBIDDEN', 'Requests from this address are not allowed.')

export const ip = filterKind({
  options,
  refusesWith: [403],
  create({ allow, deny }) {
    const isAllowed = allow.length > 0 ? compileRanges(allow) : () => true
    const isDenied = deny.length > 0 ? compileRanges(deny) : () => false
    const layer: RequestLayer = async (request, next) => {
      // A connection that was reset straight after its request no longer tells its address.
      const mayPass = request.ip !== '' && isAllowed(request.ip) && !isDenied(request.ip)
      return mayPass ? next(request) : errorReply(REFUSED, request)
    }
    return { layer }
  },
})
