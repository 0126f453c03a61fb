import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { UnsecuredJWT } from 'jose'
import Provider from 'oidc-provider'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { keysUrlIn } from '../../src/pipeline/auth/jwt/remote-keys.ts'
import { reply, startBackend } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { bearer, inSeconds, SECRET, sign } from '../support/tokens.ts'

const schema = 'type Query { who: JSON @rest(upstream: "api", path: "/", query: { sub: "${auth.sub}" }) }'

async function behind(jwt, { auth, pipeline = [], policies, ...more } = {}) {
  const config = { pipeline: [{ auth: { jwt, ...auth } }, ...pipeline], policies }
  const gateway = await gatewayFor(schema, { '/': ({ query }) => query.get('sub') }, { config, ...more })
  const ask = (headers, search = '') => gateway.post(`/graphql${search}`, { query: '{ who }' }, { headers })
  return { ...gateway, ask, statusFor: async (...args) => (await ask(...args)).status }
}

function signingKey(kid, type = 'ec') {
  const { publicKey, privateKey } = generateKeyPairSync(type, { namedCurve: 'P-256', modulusLength: 2048 })
  const alg = { ec: 'ES256', rsa: 'RS256', ed25519: 'EdDSA' }[type]
  const jwk = { ...publicKey.export({ format: 'jwk' }), kid }
  const pem = publicKey.export({ type: 'spki', format: 'pem' })
  return { jwk, pem, privateKey, bearer: (claims = {}) => bearer({ sub: 'u', ...claims }, privateKey, { alg, kid }) }
}

function moveClock(ms) {
  const now = Date.now()
  vi.useFakeTimers({ toFake: ['Date'], now: now + ms })
}

afterEach(() => vi.useRealTimers())

test('without credentials there is a 401 in the form that the path speaks, but the probes answer', async () => {
  const more = { bff: { routes: [{ path: '/who', operation: 'who.graphql' }] }, files: { 'who.graphql': '{ who }' } }
  const { ask, get, calls } = await behind({ secret: SECRET }, more)

  const [graphql, route] = [await ask(), await get('/who')]
  expect([graphql.status, graphql.headers.get('www-authenticate'), codesOf(await graphql.json())]).toEqual([
    401,
    'Bearer',
    ['UNAUTHENTICATED'],
  ])
  expect(route.headers.get('content-type')).toBe('application/problem+json')
  expect(await route.json()).toEqual({
    type: 'about:blank',
    title: 'Unauthorized',
    status: 401,
    detail: 'Credentials are required.',
    code: 'UNAUTHENTICATED',
    requestId: route.headers.get('x-request-id'),
  })
  expect([(await get('/healthz')).status, (await get('/readyz')).status]).toEqual([200, 200])
  expect(calls).toEqual([])
})

const GOOD = { sub: 'u', iss: 'me', aud: ['other', 'shop'] }

test.each([
  ['a wrong issuer', () => bearer({ ...GOOD, iss: 'them' })],
  ['a wrong audience', () => bearer({ ...GOOD, aud: 'other' })],
  ['no expiry', () => bearer({ ...GOOD, exp: undefined })],
  ['an expiry that has just passed', () => bearer({ ...GOOD, exp: inSeconds(-1) })],
  ['a start in the future', () => bearer({ ...GOOD, nbf: inSeconds(60) })],
  ['an issue time in the future', () => bearer({ ...GOOD, iat: inSeconds(60) })],
  ['another secret', () => bearer(GOOD, Buffer.from(`not ${SECRET}`))],
  ['alg: none', () => ({ authorization: `Bearer ${new UnsecuredJWT({ ...GOOD, exp: inSeconds(60) }).encode()}` })],
  ['no JWT in it', () => ({ authorization: 'Bearer abc' })],
  ['another scheme', () => ({ authorization: 'Basic dTpw' })],
])('a credential with %s is a 401, even where anonymous callers get in', async (_name, credential) => {
  const { statusFor, calls } = await behind(
    { secret: SECRET, issuer: 'me', audience: 'shop' },
    { auth: { anonymous: true } },
  )

  expect([await statusFor(await bearer(GOOD)), await statusFor(await credential()), await statusFor()]).toEqual([
    200, 401, 200,
  ])
  expect(calls).toEqual(['GET /?sub=u', 'GET /'])
})

test('a token that is bound to a key, or made for another use, is no bearer token', async () => {
  const { statusFor, calls } = await behind({ secret: SECRET })
  const statusOf = async ([claims, typ]) =>
    statusFor(await bearer({ sub: 'u', ...claims }, undefined, { alg: 'HS256', typ }))
  const refused = [
    [{ cnf: { jkt: 'a key' } }, 'at+jwt'],
    [{ cnf: { 'x5t#S256': 'a certificate' } }],
    [{}, 'logout+jwt'],
    [{}, 'application/SecEvent+JWT'],
    [{ events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }, 'JWT'],
    [{ token_type: 'refresh' }],
    [{ typ: 'Offline' }],
  ]
  const taken = [
    [{}, 'at+jwt'],
    [{}, 'application/AT+JWT'],
    [{ typ: 'Bearer', events: ['gala'] }, 'JWT'],
    [{ token_use: 'id' }],
  ]

  expect(await Promise.all(refused.map(statusOf))).toEqual(refused.map(() => 401))
  expect(calls).toEqual([])
  expect(await Promise.all(taken.map(statusOf))).toEqual(taken.map(() => 200))
})

test('the challenge tells a wrong token from another scheme and from too few rights', async () => {
  const { ask } = await behind(
    { secret: SECRET },
    { policies: { reader: { scopes: 'read' } }, pipeline: [{ policy: 'reader' }] },
  )
  const replies = [
    await ask({ authorization: 'Bearer abc' }),
    await ask({ authorization: 'Basic dTpw' }),
    await ask(await bearer({ sub: 'u' })),
  ]

  expect(replies.map(({ status, headers }) => [status, headers.get('www-authenticate')])).toEqual([
    [401, 'Bearer error="invalid_token"'],
    [401, 'Bearer'],
    [403, 'Bearer error="insufficient_scope"'],
  ])
})

test('a token that was remembered still expires', async () => {
  const { statusFor } = await behind({ secret: SECRET })
  const headers = await bearer({ exp: inSeconds(10) })

  expect([await statusFor(headers), await statusFor(headers)]).toEqual([200, 200])
  moveClock(11_000)
  expect(await statusFor(headers)).toBe(401)
})

test('a token can come in a cookie or a query parameter, and reaches no log', async () => {
  const { statusFor, logs } = await behind({ secret: SECRET, cookie: 'session', query: 'access_token' })
  const token = await sign({ sub: 'u' })

  expect(await statusFor({ cookie: `xsession=1; session=${token}` })).toBe(200)
  expect(await statusFor({}, `?access_token=${token}`)).toBe(200)
  expect(await statusFor({ authorization: `bearer ${token}` })).toBe(200)
  expect(await statusFor({ cookie: `other=${token}` })).toBe(401)
  expect(JSON.stringify(logs)).not.toContain(token.split('.')[2])
})

test.each(['rsa', 'ec', 'ed25519'])(
  'a public key of type %s is read from PEM or a JWK, and is no HMAC secret',
  async (type) => {
    const key = signingKey(undefined, type)
    for (const file of [key.pem, Buffer.from(`\ufeff${key.pem.replaceAll('\n', '\r\n')}`, 'utf16le'), key.jwk]) {
      const { statusFor } = await behind({ publicKey: 'key' }, { files: { key: file } })

      expect(await statusFor(await key.bearer())).toBe(200)
      expect(await statusFor(await bearer({}, Buffer.from(key.pem)))).toBe(401)
    }
  },
)

test('keys are found by discovery, from a real OpenID provider', async () => {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const issuer = `http://127.0.0.1:${server.address().port}`
  const provider = new Provider(issuer, {
    jwks: { keys: [signingKey('k', 'rsa').privateKey.export({ format: 'jwk' })] },
    clients: [
      {
        client_id: 'robot',
        client_secret: 's',
        grant_types: ['client_credentials'],
        redirect_uris: [],
        response_types: [],
      },
    ],
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        defaultResource: () => 'https://shop.example',
        getResourceServerInfo: () => ({ scope: 'read', audience: 'shop', accessTokenFormat: 'jwt' }),
      },
    },
  })
  server.on('request', provider.callback())
  const policies = { reader: { kind: 'app', scopes: ['read'] } }
  const { ask } = await behind({ issuer, audience: 'shop' }, { policies, pipeline: [{ policy: 'reader' }] })

  async function askWith(scope) {
    const body = new URLSearchParams({ grant_type: 'client_credentials', scope })
    const granted = await fetch(`${issuer}/token`, {
      method: 'POST',
      body,
      headers: { authorization: `Basic ${btoa('robot:s')}` },
    })
    return (await ask({ authorization: `Bearer ${(await granted.json()).access_token}` })).json()
  }
  expect(await askWith('read')).toEqual({ data: { who: 'robot' } })
  expect(codesOf(await askWith(''))).toEqual(['FORBIDDEN'])
})

test('a new signing key is accepted after one refetch, and unknown ones cause no flood', async () => {
  const [first, second, third] = ['1', '2', '3'].map((kid) => signingKey(kid))
  const issuer = await startBackend({ '/jwks': { keys: [first.jwk] } })
  const { statusFor } = await behind({ jwksUrl: `${issuer.url}/jwks` })

  expect(await Promise.all([1, 2, 3].map(async () => statusFor(await first.bearer())))).toEqual([200, 200, 200])
  issuer.routes['/jwks'] = { keys: [first.jwk, second.jwk] }
  expect(await statusFor(await second.bearer())).toBe(200)
  expect(issuer.calls).toHaveLength(2)

  moveClock(0)
  issuer.routes['/jwks'] = { keys: [third.jwk] }
  for (let n = 0; n < 30; n++) expect(await statusFor(await signingKey(`unknown ${n}`).bearer())).toBe(401)
  expect(issuer.calls).toHaveLength(2)
  moveClock(5100)
  expect(await statusFor(await third.bearer())).toBe(200)
  expect(issuer.calls).toHaveLength(3)
})

test('while the issuer is down the last good keys stay, and a key that it has withdrawn goes', async () => {
  const [key, other] = [signingKey(), signingKey()]
  const issuer = await startBackend({ '/jwks': { keys: [other.jwk, key.jwk] } })
  const { statusFor, logs } = await behind({ jwksUrl: `${issuer.url}/jwks` })
  const headers = await key.bearer()
  expect(await statusFor(headers)).toBe(200)

  issuer.routes['/jwks'] = reply(500)
  moveClock(11 * 60_000)
  expect(await statusFor(headers)).toBe(200)
  await vi.waitUntil(() => logs.some(({ msg }) => msg === 'cannot fetch signing keys'))
  expect(await statusFor(await key.bearer({ sub: 'new' }))).toBe(200)

  issuer.routes['/jwks'] = { keys: [other.jwk] }
  await vi.waitFor(async () => {
    moveClock(61_000)
    expect(await statusFor(headers)).toBe(401)
  })
})

test('with no keys at all nobody gets in, and it is not called a wrong token', async () => {
  const issuer = await startBackend({
    '/.well-known/openid-configuration': { issuer: 'https://another.example', jwks_uri: 'x' },
  })
  const { statusFor, calls } = await behind({ issuer: issuer.url })

  expect(await statusFor(await signingKey('1').bearer({ iss: issuer.url }))).toBe(503)
  expect(calls).toEqual([])
})

test('discovery does not lead from an https issuer to keys without TLS', () => {
  const issuer = 'https://id.example'
  expect(keysUrlIn({ jwks_uri: 'https://keys.example/' }, issuer)).toBe('https://keys.example/')
  expect(() => keysUrlIn({ jwks_uri: 'http://id.example/keys' }, issuer)).toThrow('must be https')
})

test('rolesClaim can be nested, or have dots in its name', async () => {
  const staffOnly = { policies: { staff: { roles: ['staff'] } }, pipeline: [{ policy: 'staff' }] }
  const nested = await behind({ secret: SECRET, rolesClaim: 'realm.roles' }, staffOnly)
  const dotted = await behind({ secret: SECRET, rolesClaim: 'https://shop.example/roles' }, staffOnly)

  expect(await nested.statusFor(await bearer({ realm: { roles: ['staff'] } }))).toBe(200)
  expect(await nested.statusFor(await bearer({ roles: ['staff'] }))).toBe(403)
  expect(await dotted.statusFor(await bearer({ 'https://shop.example/roles': ['staff'] }))).toBe(200)
})

test('an anonymous route opens nothing else', async () => {
  const routes = [
    { path: '/open', operation: 'who.graphql', anonymous: true },
    { path: '/closed', operation: 'who.graphql' },
  ]
  const { get, statusFor } = await behind({ secret: SECRET }, { bff: { routes }, files: { 'who.graphql': '{ who }' } })

  expect([(await get('/open')).status, (await get('/closed')).status, await statusFor()]).toEqual([200, 401, 401])
  expect(await (await get('/open', { headers: await bearer({ sub: 'u' }) })).json()).toEqual({ who: 'u' })
})
