import { WeftError } from '../../../core/errors.ts'
import { dropConnectionOptions } from '../../../core/headers.ts'
import { errorReply } from '../../../core/reply.ts'
import type { ServedRequest } from '../../../core/request.ts'
import type { RequestLayer } from '../../../pipeline/filter.ts'

const ENCODED_SLASH = /%2F|%5C/
/** Some backends split a path at an encoded slash, and some take what follows a semicolon off a segment. */
export const HIDDEN_DOT_SEGMENT = /(\/|%2F|%5C)\.\.?($|[/;]|%2F|%5C|%3B)/

const HAS_ENCODED_SLASH = new WeftError('BAD_USER_INPUT', 'The path has an encoded slash or a backslash.')
const HAS_DOT_SEGMENT = new WeftError('BAD_USER_INPUT', 'The path has a "." or ".." segment.')

// Many backends read "_" in a header's name as "-".
const TELLS_IDENTITY = /^x[-_](consumer[-_]|anonymous[-_]consumer$)/
const TELLS_ADDRESS = /^(forwarded$|x[-_](forwarded[-_]|real[-_]ip$))/

/** Readies a request for being passed on. It stands before the filters, so that what they set is not taken for the client's. */
export function entrance(allowsEncodedSlashes: boolean): RequestLayer {
  return (request, next) => {
    const refusal = whyRefused(request.path, allowsEncodedSlashes)
    if (refusal) return Promise.resolve(errorReply(refusal, request))
    dropConnectionOptions(request.headers)
    setForwardingHeaders(request)
    return next(request)
  }
}

function whyRefused(path: string, allowsEncodedSlashes: boolean): WeftError | undefined {
  if (!allowsEncodedSlashes && ENCODED_SLASH.test(path)) return HAS_ENCODED_SLASH
  return HIDDEN_DOT_SEGMENT.test(path) ? HAS_DOT_SEGMENT : undefined
}

function setForwardingHeaders({ headers, sender }: ServedRequest): void {
  for (const name in headers) {
    const isBelieved = sender.isTrustedProxy && !name.includes('_')
    if (TELLS_IDENTITY.test(name) || (!isBelieved && TELLS_ADDRESS.test(name))) delete headers[name]
  }
  const { 'x-forwarded-for': hops, via } = headers
  headers['x-forwarded-for'] = hops ? `${hops}, ${sender.peer}` : sender.peer
  headers['x-forwarded-proto'] = sender.scheme
  headers['x-forwarded-host'] = sender.host
  headers.via = via ? `${via}, 1.1 weft` : '1.1 weft'
}
