import { flag, section } from '../../core/options/types.ts'
import { NO_CREDENTIALS } from '../../core/policy.ts'
import { errorReply } from '../../core/reply.ts'
import { filterKind, type RequestLayer } from '../filter.ts'
import { findToken } from './credentials.ts'
import { createJwtVerifier } from './jwt.ts'
import { jwtOptions } from './jwt-options.ts'

const options = section({
  jwt: jwtOptions.optional().describe('Accepts JSON Web Tokens.'),
  anonymous: flag().default(false).describe('Whether callers without credentials get in. Wrong ones never do.'),
})

/** Finds out who is calling. */
export const auth = filterKind({
  options,
  async create({ jwt, anonymous }, { site, log }) {
    const verifier = jwt && (await createJwtVerifier(jwt, site.at('jwt'), log))
    if (jwt && !verifier) return undefined

    const layer: RequestLayer = async (request, next) => {
      try {
        const token = jwt && findToken(request, jwt)
        if (request.login) request.identity = await request.login()
        else if (verifier && token !== undefined)
          request.identity = verifier.remembered(token) ?? (await verifier.verify(token))
        else if (!anonymous && !request.allowsAnonymous) return errorReply(NO_CREDENTIALS, request)
      } catch (error) {
        return errorReply(error, request)
      }
      return next(request)
    }
    return {
      layer,
      givesIdentity: true,
      needsLogin: !jwt,
      tokenPlaces: { cookie: jwt?.cookie, query: jwt?.query, isOptional: anonymous },
    }
  },
})
