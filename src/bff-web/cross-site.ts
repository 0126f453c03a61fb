import { WeftError } from '../core/errors.ts'
import { errorReply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestLayer } from '../pipeline/filter.ts'

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

const FOREIGN_PAGE = new WeftError('FORBIDDEN', 'This page\'s origin is not among the BFF\'s "origins".')

/** Refuses a write from another site's page. CORS only hides the reply, and the browser would send the user's cookies. */
export function crossSiteGuard(origins: ReadonlySet<string>): RequestLayer {
  return (request, next) =>
    SAFE_METHODS.has(request.method) || !isForeign(request, origins)
      ? next(request)
      : Promise.resolve(errorReply(FOREIGN_PAGE, request))
}

function isForeign({ headers, host }: ServedRequest, origins: ReadonlySet<string>): boolean {
  const { origin, 'sec-fetch-site': site } = headers
  if (typeof origin === 'string' && origins.has(origin)) return false
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  // With neither header, it is no browser.
  return origin !== undefined && origin !== `https://${host}` && origin !== `http://${host}`
}
