import type { z } from 'zod'
import { complain, oneOrMany, section, text } from '../core/options/types.ts'
import type { RequestLayer } from '../pipeline/filter.ts'
import { cors } from './cors.ts'
import { crossSiteGuard } from './cross-site.ts'

/** Written as a browser writes it: in lower case, with no slash at the end and no default port. */
const origin = text('https://unset.invalid').transform((given, context) => {
  const url = /^[a-z][\w+.-]*:\/\/[^*/?#@]+\/?$/i.test(given) && URL.canParse(given) ? new URL(given) : undefined
  if (!url) return complain(context, 'must list whole origins, such as https://shop.example, with no path or wildcard')
  return `${url.protocol}//${url.host}`
})

export const webOptions = section({
  origins: oneOrMany(origin).optional().describe('For the web profile: the origins whose pages may call this BFF.'),
})

/** What only a browser needs. These layers stand before routing, so that they also cover refusals. */
export function webLayers({ origins = [] }: z.output<typeof webOptions>): (RequestLayer | undefined)[] {
  const allowed = new Set(origins)
  return [allowed.size > 0 ? cors(allowed) : undefined, crossSiteGuard(allowed)]
}
