import { errorReply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestLayer } from '../pipeline/filter.ts'
import { FOREIGN_PAGE, isFromForeignPage } from '../server/foreign-page.ts'

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/**
 * Refuses a write from another site's page. CORS only hides the reply, and the browser would send the user's cookies.
 * `openPath` is one that heeds no cookie.
 */
export function crossSiteGuard(origins: ReadonlySet<string>, openPath: string | undefined): RequestLayer {
  return (request, next) =>
    SAFE_METHODS.has(request.method) || !isFromForeignPage(request.headers, origins) || request.path === openPath
      ? next(request)
      : Promise.resolve(errorReply(FOREIGN_PAGE, request))
}

/** Whether a login's cookie stands for the user's own wish. Another origin's page may link to this one, and no more. */
export function cookieCounts({ headers, method }: ServedRequest, origins: ReadonlySet<string>): boolean {
  // A backend would answer it with the access token.
  if (method === 'TRACE') return false
  const { origin } = headers
  // Anybody on the network can make up a page for the same host without TLS.
  if (typeof origin === 'string' && !origins.has(origin) && origins.has(origin.replace(/^http:/, 'https:')))
    return false
  return !isFromForeignPage(headers, origins) || headers['sec-fetch-dest'] === 'document'
}

/** Whether another origin's link leads to a proxy route that makes a write of it. */
export function isForeignWrite({ headers, route }: ServedRequest, origins: ReadonlySet<string>): boolean {
  return !SAFE_METHODS.has(route?.proxied?.method ?? 'GET') && isFromForeignPage(headers, origins)
}
