import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { SignJWT } from 'jose'
import Provider from 'oidc-provider'
import { onTestFinished } from 'vitest'

export const CLIENT = { clientId: 'web', clientSecret: 'the secret of the client: a+b' }

const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })

/**
 * oidc-provider, with refresh tokens that are good for one use. Its login page is a form with a `user`. Tests may set
 * `tokenSeconds`, `beforeToken` and `isDown` while it runs. `steps` has each grant and revocation, `tokens` all that it gave.
 * `sent` has the requests that it would make itself, which a test delivers. With `tokenStatus`, a proxy answers for its token endpoint.
 */
export async function startIssuer(publicUrl, { claims = {}, tokenClaims } = {}) {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  const url = `http://127.0.0.1:${server.address().port}`
  const issuer = { url, steps: [], tokens: [], sent: [], tokenSeconds: 3600, beforeToken() {}, isDown: false }

  const asJwt = {
    enabled: true,
    getResourceServerInfo: () => ({ scope: 'orders', accessTokenFormat: 'jwt' }),
  }
  const provider = new Provider(url, {
    clients: [
      {
        client_id: CLIENT.clientId,
        client_secret: CLIENT.clientSecret,
        redirect_uris: [`${publicUrl}/auth/callback`],
        grant_types: ['authorization_code', 'refresh_token'],
        backchannel_logout_uri: `${publicUrl}/auth/backchannel-logout`,
        backchannel_logout_session_required: true,
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: ['a key for cookies'] },
    claims: { openid: ['sub'], profile: ['name', 'roles'] },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, name: `User ${sub}`, ...claims }) }),
    extraTokenClaims: () => tokenClaims,
    fetch: async (url, { method, headers, body }) => {
      issuer.sent.push({ url, method, headers, body })
      return new Response()
    },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    ttl: {
      ...Object.fromEntries(['IdToken', 'RefreshToken', 'Interaction', 'Session', 'Grant'].map((kind) => [kind, 1e6])),
      AccessToken: () => issuer.tokenSeconds,
    },
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true, allowedPolicy: () => true },
      backchannelLogout: { enabled: true },
      ...(tokenClaims && { resourceIndicators: asJwt }),
    },
  })
  provider.use(async (context, next) => {
    if (context.path === '/token') await issuer.beforeToken()
    await next()
    const { grant_type, token_type_hint } = context.oidc?.params ?? {}
    if (grant_type) issuer.steps.push([grant_type, context.body.error ?? []].flat().join(' '))
    if (token_type_hint) issuer.steps.push(`revoke ${token_type_hint}`)
    if (grant_type && context.status === 200) issuer.tokens.push(context.body)
  })

  const serve = provider.callback()
  server.on('request', (request, response) => {
    if (issuer.isDown) return request.socket.destroy()
    if (issuer.tokenStatus && request.url === '/token') return response.writeHead(issuer.tokenStatus).end()
    return request.url.startsWith('/interaction/') ? interact(provider, request, response) : serve(request, response)
  })
  const sign = (payload, key = privateKey, alg = 'RS256') => new SignJWT(payload).setProtectedHeader({ alg }).sign(key)
  return Object.assign(issuer, { provider, sign })
}

async function interact(provider, request, response) {
  const accountId = new URLSearchParams(await text(request)).get('user')
  if (!accountId) {
    response.writeHead(200, { 'content-type': 'text/html' })
    return response.end('<form method="post"><input name="user"><button>Go on</button></form>')
  }
  if (accountId === 'nobody') return provider.interactionFinished(request, response, { error: 'access_denied' })
  const { params } = await provider.interactionDetails(request, response)
  const grant = new provider.Grant({ accountId, clientId: params.client_id })
  grant.addOIDCScope(params.scope)
  if (params.resource) grant.addResourceScope(params.resource, 'orders')
  await provider.interactionFinished(request, response, {
    login: { accountId },
    consent: { grantId: await grant.save() },
  })
}
