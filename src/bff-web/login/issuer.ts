import { compactVerify, type JWTVerifyGetKey } from 'jose'
import * as oidc from 'openid-client'
import { WeftError } from '../../core/errors.ts'
import type { Logger } from '../../core/logger.ts'
import { redact } from '../../core/redact.ts'
import type { Fields } from '../../core/values.ts'
import { keysUrlIn, remoteKeys } from '../../pipeline/auth/jwt/remote-keys.ts'
import { explainIssuerFailure } from './issuer-failure.ts'
import type { LoginOptions } from './options.ts'
import { claimsOfAccessToken, type Grant } from './session.ts'

export const ISSUER_TIMEOUT_MS = 10_000
const DISCOVERY_PAUSE_MS = 1000
const LONGEST_CAUSE = 500

/** These describe the ID token, and not the user. */
const OF_THE_TOKEN = /^(exp|iat|nbf|jti|nonce|at_hash|c_hash|s_hash)$/

export const ISSUER_DOWN = new WeftError('UPSTREAM_UNAVAILABLE', 'The issuer of logins does not answer as it should.', {
  headers: { 'retry-after': '1' },
})
const CODE_REFUSED = new WeftError('UNAUTHENTICATED', 'The issuer no longer takes this login. Log in again.')
const BAD_ANSWER = new WeftError('UPSTREAM_BAD_RESPONSE', "The issuer's answer to this login is not valid.")

/** What ties an issuer's answer to the browser that asked. */
export interface Checks {
  state: string
  nonce: string
  verifier: string
}

interface Discovered {
  config: oidc.Configuration
  /** As its tokens spell it. */
  name: string
  keys: JWTVerifyGetKey
  /** Those that it signs ID tokens with. */
  algorithms: string[]
}

type TokenReply = oidc.TokenEndpointResponse & oidc.TokenEndpointResponseHelpers

/** The OpenID provider. It is first called when somebody needs it, and its methods reject with coded errors. */
export class Issuer {
  #discovered: Promise<Discovered> | undefined

  constructor(
    private readonly options: LoginOptions,
    private readonly log: Logger,
  ) {}

  discover(): Promise<Discovered> {
    this.#discovered ??= discover(this.options, this.log).catch((error: unknown) => {
      setTimeout(() => (this.#discovered = undefined), DISCOVERY_PAUSE_MS).unref()
      this.#logFailure('discovery', error)
      throw ISSUER_DOWN
    })
    return this.#discovered
  }

  async authorizationUrl({ state, nonce, verifier }: Checks): Promise<string> {
    const { config } = await this.discover()
    const { scope, params, publicUrl } = this.options
    return oidc.buildAuthorizationUrl(config, {
      // OpenID Connect Core, section 11: without this, an issuer ignores offline_access.
      ...(scope.split(' ').includes('offline_access') && { prompt: 'consent' }),
      ...params,
      redirect_uri: `${publicUrl}/auth/callback`,
      scope,
      state,
      nonce,
      code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    }).href
  }

  /** Trades the code in a callback's query for tokens. */
  async redeem(search: string, { state, nonce, verifier }: Checks): Promise<Grant> {
    const { config, keys } = await this.discover()
    const url = new URL(`${this.options.publicUrl}/auth/callback?${search}`)
    const checks: oidc.AuthorizationCodeGrantChecks = {
      expectedState: state,
      expectedNonce: nonce,
      pkceCodeVerifier: verifier,
    }
    // The user can take it out of the URL, so `auth_time` must bear it out (OpenID Connect Core, section 3.1.3.7).
    const { max_age } = this.options.params
    if (max_age !== undefined) checks.maxAge = Number(max_age)
    try {
      const reply = await oidc.authorizationCodeGrant(config, url, checks, this.#resource())
      await compactVerify(reply.id_token ?? '', keys)
      return grantOf(reply, { scope: this.options.scope, claims: { sub: '' } })
    } catch (error) {
      this.#logFailure('login', error, [verifier, ...url.searchParams.getAll('code')])
      if (isInvalidGrant(error)) throw CODE_REFUSED
      throw isOutage(error) ? ISSUER_DOWN : BAD_ANSWER
    }
  }

  /** Gives `undefined` where the issuer has withdrawn the grant. */
  async refresh(old: Grant): Promise<Grant | undefined> {
    const { config } = await this.discover()
    const { refreshToken = '' } = old
    try {
      const grant = grantOf(await oidc.refreshTokenGrant(config, refreshToken, this.#resource()), old)
      return grant.claims.sub === old.claims.sub ? grant : undefined
    } catch (error) {
      if (isInvalidGrant(error)) return undefined
      this.#logFailure('refresh', error, [refreshToken])
      throw ISSUER_DOWN
    }
  }

  /** A login does without it, since a token for another audience is often refused there. */
  async profileOf({ accessToken, claims }: Grant): Promise<Fields> {
    const { config } = await this.discover()
    if (!config.serverMetadata().userinfo_endpoint) return {}
    return oidc.fetchUserInfo(config, accessToken, claims.sub).catch((error: unknown) => {
      this.#logFailure('userinfo', error, [accessToken])
      return {}
    })
  }

  /** It never rejects. */
  async revoke({ accessToken, refreshToken }: Grant): Promise<void> {
    const { config } = (await this.discover().catch(() => undefined)) ?? {}
    if (!config?.serverMetadata().revocation_endpoint) return
    for (const [hint, token] of Object.entries({ refresh_token: refreshToken, access_token: accessToken })) {
      if (token === undefined) continue
      try {
        await oidc.tokenRevocation(config, token, { token_type_hint: hint })
      } catch (error) {
        const isOfNoUse = error instanceof oidc.ResponseBodyError && error.error === 'unsupported_token_type'
        if (!isOfNoUse) return this.#logFailure('revocation', error, [token])
      }
    }
  }

  /** It has no `id_token_hint`, which would show the page a token. It never rejects. */
  endSessionUrl(): Promise<string | undefined> {
    return this.discover()
      .then(({ config }) => oidc.buildEndSessionUrl(config).href)
      .catch(() => undefined)
  }

  /** RFC 8707 has it repeated at the token endpoint. */
  #resource(): Record<string, string> {
    const { resource } = this.options.params
    return resource === undefined ? {} : { resource }
  }

  #logFailure(step: string, error: unknown, sent: string[] = []): void {
    const { issuer, clientSecret = '' } = this.options
    const cause = redact(explainIssuerFailure(error), [clientSecret, ...sent]).slice(0, LONGEST_CAUSE)
    this.log.warn({ issuer, step, cause }, 'issuer call failed')
  }
}

async function discover({ issuer, clientId, clientSecret }: LoginOptions, log: Logger): Promise<Discovered> {
  const url = new URL(issuer)
  const config = await oidc.discovery(url, clientId, undefined, clientAuth(clientSecret), {
    timeout: ISSUER_TIMEOUT_MS / 1000,
    execute: url.protocol === 'http:' ? [oidc.allowInsecureRequests] : [],
  })
  const metadata = config.serverMetadata()
  const { issuer: name, id_token_signing_alg_values_supported: algorithms = ['RS256'] } = metadata
  const keys = remoteKeys({ jwksUrl: keysUrlIn(metadata, issuer), issuer: name }, log)
  return { config, name, keys, algorithms }
}

function clientAuth(secret: string | undefined): oidc.ClientAuth {
  if (secret === undefined) return oidc.None()
  return (server, ...rest) => {
    const takesBasic = server.token_endpoint_auth_methods_supported?.includes('client_secret_basic') ?? true
    return (takesBasic ? oidc.ClientSecretBasic : oidc.ClientSecretPost)(secret)(server, ...rest)
  }
}

/** What a reply leaves out stays as it was. */
function grantOf(reply: TokenReply, before: Pick<Grant, 'scope' | 'claims' | 'refreshToken'>): Grant {
  const grantedAt = Date.now()
  const { exp } = claimsOfAccessToken(reply.access_token)
  const statedEnd = typeof exp === 'number' ? exp * 1000 : undefined
  const claims = Object.entries(reply.claims() ?? before.claims).filter(([name]) => !OF_THE_TOKEN.test(name))
  return {
    accessToken: reply.access_token,
    refreshToken: reply.refresh_token ?? before.refreshToken,
    grantedAt,
    expiresAt: reply.expires_in === undefined ? statedEnd : grantedAt + reply.expires_in * 1000,
    scope: reply.scope ?? before.scope,
    claims: Object.fromEntries(claims) as Grant['claims'],
  }
}

function isInvalidGrant(error: unknown): boolean {
  return error instanceof oidc.ResponseBodyError && error.error === 'invalid_grant'
}

/** `fetch` fails with a `TypeError`, and the keys with a coded error. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof oidc.ClientError)) return error instanceof TypeError || error instanceof WeftError
  return error.code === 'OAUTH_TIMEOUT' || (error.cause instanceof Response && error.cause.status >= 500)
}
