import { flag, section } from '../../core/options/types.ts'
import { NO_CREDENTIALS } from '../../core/policy.ts'
import { errorReply } from '../../core/reply.ts'
import { filterKind, type RequestLayer } from '../filter.ts'
import { findToken } from './credentials.ts'
import { createJwtVerifier } from './jwt.ts'
import { jwtOptions } from './jwt-options.ts'

const options = section({
  jwt: jwtOptions.describe('Accepts JSON Web Tokens.'),
  anonymous: flag().default(false).describe('Whether callers without credentials get in. Wrong ones never do.'),
})

/** Finds out who is calling. */
export const auth = filterKind({
  options,
  async create({ jwt, anonymous }, { site, log }) {
    const verifier = await createJwtVerifier(jwt, site.at('jwt'), log)
    if (!verifier) return undefined

    const layer: RequestLayer = async (request, next) => {
      try {
        const token = findToken(request, jwt)
        if (token !== undefined) request.identity = verifier.remembered(token) ?? (await verifier.verify(token))
        else if (!anonymous && !request.allowsAnonymous) return errorReply(NO_CREDENTIALS, request)
      } catch (error) {
        return errorReply(error, request)
      }
      return next(request)
    }
    return { layer, givesIdentity: true, tokenPlaces: { cookie: jwt.cookie, query: jwt.query, isOptional: anonymous } }
  },
})
