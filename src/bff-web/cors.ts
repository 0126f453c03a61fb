import type { Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestLayer } from '../pipeline/filter.ts'

const PREFLIGHT_SECONDS = '7200'
const NEVER_EXPOSED = /^(access-control-|set-cookie$|vary$|content-type$|connection$)/

/** Lets pages of the listed origins read replies, with credentials. Preflights are answered here. */
export function cors(origins: ReadonlySet<string>): RequestLayer {
  return async (request, next) => {
    const { headers, replyHeaders } = request
    const { origin } = headers
    const isAllowed = typeof origin === 'string' && origins.has(origin)
    replyHeaders.vary = 'Origin'
    if (isAllowed) {
      replyHeaders['access-control-allow-origin'] = origin
      replyHeaders['access-control-allow-credentials'] = 'true'
    }

    const isPreflight =
      request.method === 'OPTIONS' && origin !== undefined && 'access-control-request-method' in headers
    if (isPreflight) return isAllowed ? preflightReply(request) : { status: 204, headers: {} }

    const reply = await next(request)
    // A 304 lacks some of the headers that a browser has kept, and its list would take the place of the full one.
    if (isAllowed && reply.status !== 304) {
      // A "*" does not count for a request with credentials.
      const names = Object.keys({ ...replyHeaders, ...reply.headers }).filter((name) => !NEVER_EXPOSED.test(name))
      replyHeaders['access-control-expose-headers'] = names.join(', ')
    }
    return reply
  }
}

function preflightReply({ headers }: ServedRequest): Reply {
  return {
    status: 204,
    headers: {
      'access-control-allow-methods': headers['access-control-request-method'],
      'access-control-allow-headers': headers['access-control-request-headers'],
      'access-control-max-age': PREFLIGHT_SECONDS,
      vary: 'Access-Control-Request-Method, Access-Control-Request-Headers',
    },
  }
}

/** Only `origins` says which pages may read a reply, whatever a proxied backend allows. */
export const withoutUpstreamCors: RequestLayer = async (request, next) => {
  const reply = await next(request)
  for (const name in reply.headers) if (name.startsWith('access-control-')) delete reply.headers[name]
  return reply
}
