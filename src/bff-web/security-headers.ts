import { z } from 'zod'
import { complain, scalarText } from '../core/options/types.ts'
import type { RequestLayer } from '../pipeline/filter.ts'
import { whyUnsendable, whyUnsettable } from '../upstreams/header-rules.ts'

/** None of these keeps an app from loading what it likes. Only the app can know a policy for its scripts. */
const DEFAULTS = {
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'SAMEORIGIN',
  'content-security-policy': "frame-ancestors 'self'; base-uri 'self'; object-src 'none'",
  'referrer-policy': 'strict-origin-when-cross-origin',
}
const OVER_HTTPS = { 'strict-transport-security': 'max-age=31536000' }

export const securityHeadersOptions = z.record(z.string(), scalarText()).superRefine((headers, context) => {
  for (const [name, value] of Object.entries(headers)) {
    const why = whyUnsettable(name) ?? whyUnsendable(value)
    if (why) complain(context, why, [name])
  }
})

/** Adds the headers that a reply lacks. A backend's own replies get the defaults only where a login is at stake. */
export function securityHeaders(given: Record<string, string>, login: { publicUrl: string } | undefined): RequestLayer {
  const own = Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]))
  const switchedOn = (headers: Record<string, string>): [string, string][] =>
    Object.entries(headers).filter(([, value]) => value !== 'false')
  const all = switchedOn({ ...DEFAULTS, ...(login?.publicUrl.startsWith('https:') && OVER_HTTPS), ...own })
  const ofProxied = login ? all : switchedOn(own)

  return async (request, next) => {
    const reply = await next(request)
    for (const [name, value] of request.route?.proxied ? ofProxied : all) request.replyHeaders[name] ??= value
    return reply
  }
}
