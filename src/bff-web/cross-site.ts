import { errorReply } from '../core/reply.ts'
import type { RequestLayer } from '../pipeline/filter.ts'
import { FOREIGN_PAGE, isFromForeignPage } from '../server/foreign-page.ts'

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/** Refuses a write from another site's page. CORS only hides the reply, and the browser would send the user's cookies. */
export function crossSiteGuard(origins: ReadonlySet<string>): RequestLayer {
  return (request, next) =>
    SAFE_METHODS.has(request.method) || !isFromForeignPage(request.headers, origins)
      ? next(request)
      : Promise.resolve(errorReply(FOREIGN_PAGE, request))
}
