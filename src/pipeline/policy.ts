import { text } from '../core/options/types.ts'
import { findPolicy, refusal } from '../core/policy.ts'
import { errorReply } from '../core/reply.ts'
import { filterKind, type RequestLayer } from './filter.ts'

/** Lets in only the callers who pass one of the config's `policies`. */
export const policy = filterKind({
  options: text().describe('The name of a policy that every caller must pass.'),
  refusesWith: [401, 403],
  create(name, { policies, site }) {
    const rule = findPolicy(name, policies, site)
    const layer: RequestLayer = async (request, next) => {
      const refused = refusal(rule, request.identity)
      if (!refused) return next(request)
      const reply = errorReply(refused, request)
      // RFC 6750, section 3.1, has this one code for a token that lacks any privilege.
      if (request.token !== undefined) reply.headers['www-authenticate'] ??= 'Bearer error="insufficient_scope"'
      return reply
    }
    return { layer, needsIdentity: true }
  },
})
