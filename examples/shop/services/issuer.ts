import { hash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { USERS } from './users.ts'

// As much of OpenID Connect as the demo needs. It asks for no password, so it is no model for a real issuer.

const CLIENT = 'shop-web'
const CALLBACK = /^http:\/\/(127\.0\.0\.1|localhost):\d+\/auth\/callback$/
const TOKEN_SECONDS = 60
const MOST_GRANTS = 1000

interface Answer {
  status?: number
  headers?: Record<string, string>
  body?: string
}

/** What a code or a refresh token stands for. Only a code has `asked`, the query of its authorization request. */
interface Grant {
  user: (typeof USERS)[number]
  asked?: URLSearchParams
}

const json = (value: unknown, status = 200): Answer => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
})

const random = (): string => randomBytes(24).toString('base64url')

const CHOOSER = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Log in</title>
<link rel="icon" href="data:,">
<style>
  body { font: 16px/1.5 system-ui; background: #eef1f5; color: #1f2733; display: grid; place-items: center; min-height: 90vh }
  form { background: white; padding: 1rem 2rem 2rem; border-radius: 12px; display: grid; gap: .6rem; max-width: 20rem }
  h1, p { margin: .3rem 0 }
  button { font: inherit; padding: .7rem; border: 0; border-radius: 8px; background: #2b4c7e; color: white; cursor: pointer }
</style>
<form method="post">
  <h1>Log in</h1>
  <p>This is the demo's own issuer. It needs no password.</p>
  ${USERS.map(({ id, full_name }) => `<button name="user" value="${id}">${full_name}</button>`).join('')}
</form>`

export async function startIssuer(): Promise<{ url: string; stop(): Promise<void> }> {
  const { privateKey, publicKey } = await generateKeyPair('ES256')
  const server = createServer(async (request, response) => {
    const { status = 200, headers, body } = await answer(request).catch(() => json({ error: 'invalid_request' }, 400))
    response.writeHead(status, headers).end(body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  const grants = new Map<string, Grant>()

  async function answer(request: IncomingMessage): Promise<Answer> {
    const { pathname, searchParams } = new URL(request.url ?? '/', url)
    const form = new URLSearchParams(await text(request))
    if (pathname === '/.well-known/openid-configuration') return json(metadataOf(url))
    if (pathname === '/keys') return json({ keys: [await exportJWK(publicKey)] })
    if (pathname === '/authorize') return authorize(searchParams, form)
    if (pathname === '/token') return giveTokens(form)
    if (pathname !== '/revoke') return json({ error: 'not_found' }, 404)
    grants.delete(form.get('token') ?? '')
    return {}
  }

  function remember(grant: Grant): string {
    const name = random()
    grants.set(name, grant)
    const [oldest = ''] = grants.keys()
    if (grants.size > MOST_GRANTS) grants.delete(oldest)
    return name
  }

  function authorize(asked: URLSearchParams, form: URLSearchParams): Answer {
    const callback = asked.get('redirect_uri') ?? ''
    if (asked.get('client_id') !== CLIENT || !CALLBACK.test(callback)) return json({ error: 'invalid_client' }, 400)
    const user = USERS.find(({ id }) => String(id) === form.get('user'))
    if (!user) return { headers: { 'content-type': 'text/html' }, body: CHOOSER }
    const query = new URLSearchParams({ code: remember({ user, asked }), state: asked.get('state') ?? '' })
    return { status: 303, headers: { location: `${callback}?${query}` } }
  }

  async function giveTokens(form: URLSearchParams): Promise<Answer> {
    const name = form.get('code') ?? form.get('refresh_token') ?? ''
    const { user, asked } = grants.get(name) ?? {}
    grants.delete(name)
    const challenge = hash('sha256', form.get('code_verifier') ?? '', 'base64url')
    if (!user || (asked && asked.get('code_challenge') !== challenge)) return json({ error: 'invalid_grant' }, 400)

    const roles = user.email.startsWith('staff@') ? ['staff'] : []
    const claims = { iss: url, aud: CLIENT, sub: String(user.id), name: user.full_name, roles }
    const idToken = await new SignJWT({ ...claims, nonce: asked?.get('nonce') ?? undefined })
      .setProtectedHeader({ alg: 'ES256' })
      .setIssuedAt()
      .setExpirationTime(`${TOKEN_SECONDS}s`)
      .sign(privateKey)
    const tokens = { id_token: idToken, access_token: random(), refresh_token: remember({ user }) }
    return json({ ...tokens, token_type: 'Bearer', expires_in: TOKEN_SECONDS })
  }

  async function stop(): Promise<void> {
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }
  return { url, stop }
}

function metadataOf(issuer: string): object {
  return {
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    revocation_endpoint: `${issuer}/revoke`,
    jwks_uri: `${issuer}/keys`,
    response_types_supported: ['code'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['ES256'],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: ['none'],
  }
}
