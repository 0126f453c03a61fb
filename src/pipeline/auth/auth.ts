import { addCallerHeaders, dropCallerHeaders } from '../../core/caller-headers.ts'
import { WeftError } from '../../core/errors.ts'
import type { Identity } from '../../core/identity.ts'
import { flag, oneOrMany, section } from '../../core/options/types.ts'
import { NO_CREDENTIALS } from '../../core/policy.ts'
import { errorReply, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import { type CredentialPlaces, filterKind, type RequestLayer } from '../filter.ts'
import { apiKeyOptions, apiKeys } from './api-key/api-key.ts'
import { bearerTokens } from './bearer.ts'
import type { CredentialCheck } from './credentials.ts'
import { introspectionOptions } from './introspection-options.ts'
import { jwtOptions } from './jwt/options.ts'

const options = section({
  jwt: oneOrMany(jwtOptions)
    .refine((issuers) => issuers.length > 0, 'must not be empty')
    .optional()
    .describe('Accepts JSON Web Tokens, of one issuer or of several.'),
  apiKey: apiKeyOptions.optional().describe("Accepts consumers' API keys."),
  introspection: introspectionOptions.optional().describe('Accepts the tokens that their issuer calls active.'),
  anonymous: flag().default(false).describe('Whether callers without credentials get in. Wrong ones never do.'),
})

const NO_KEY = new WeftError('UNAUTHENTICATED', 'An API key is required.', {
  headers: { 'www-authenticate': 'ApiKey' },
})

const nobody: CredentialCheck = () => undefined

/** Finds out who is calling. */
export const auth = filterKind({
  options,
  refusesWith: [401, 403],
  async create({ jwt = [], apiKey, introspection, anonymous }, context) {
    const takesTokens = jwt.length > 0 || introspection !== undefined
    const byToken = takesTokens ? await bearerTokens(jwt, introspection, context) : nobody
    if (!byToken) return undefined
    const byPerson: CredentialCheck = (request) => (request.login ? request.login() : byToken(request))
    const identify = apiKey ? bothOf(apiKeys(apiKey, context.store), byPerson) : byPerson
    const missing = apiKey && !takesTokens ? NO_KEY : NO_CREDENTIALS

    function admit(identity: Identity | undefined, request: ServedRequest, next: Next): Promise<Reply> {
      if (identity) request.identity = identity
      else if (!anonymous && !request.allowsAnonymous) return refuse(missing, request)
      request.namesCaller = true
      dropCallerHeaders(request.headers)
      // On a proxy route, later filters and the backend's `Vary` must see what the backend will.
      if (request.route?.proxied) addCallerHeaders(request.headers, request.identity)
      return next(request)
    }

    // A known credential is told at once, which spares most requests a turn of waiting.
    const layer: RequestLayer = (request, next) => {
      const found = identify(request)
      if (!(found instanceof Promise)) return admit(found, request, next)
      return found.then(
        (identity) => admit(identity, request, next),
        (error: unknown) => refuse(error, request),
      )
    }
    const credentialPlaces: CredentialPlaces = {
      bearer: takesTokens,
      header: apiKey?.names ?? [],
      cookie: jwt.flatMap(({ cookie }) => cookie ?? []),
      query: [...jwt.flatMap(({ query }) => query ?? []), ...(apiKey?.names ?? [])],
      isOptional: anonymous,
    }
    return { layer, givesIdentity: true, needsLogin: !takesTokens && !apiKey, credentialPlaces }
  },
})

type Next = Parameters<RequestLayer>[1]

async function refuse(error: unknown, request: ServedRequest): Promise<Reply> {
  return errorReply(error, request)
}

/** Where a request has both, both must be right. The caller is then the token's, and comes through the key's consumer. */
function bothOf(byKey: CredentialCheck, byPerson: CredentialCheck): CredentialCheck {
  const joined = (app: Identity | undefined, person: Identity | undefined): Identity | undefined =>
    app && person ? { ...person, consumer: person.consumer ?? app.consumer } : (app ?? person)
  return (request) => {
    const [app, person] = [byKey(request), byPerson(request)]
    if (!(app instanceof Promise || person instanceof Promise)) return joined(app, person)
    return Promise.all([app, person]).then((both) => joined(...both))
  }
}
