import { once } from 'node:events'
import { createServer } from 'node:http'
import Provider from 'oidc-provider'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { after, inTurn, reply, startBackend } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOf } from '../support/project.ts'
import { bearer, inSeconds, SECRET } from '../support/tokens.ts'
import { guardedBy } from './guarded.ts'

const CLIENT = { clientId: 'weft', clientSecret: 'p@ss word:+%' }
const withToken = (token) => ({ authorization: `Bearer ${token}` })
const skipSeconds = (seconds) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + seconds * 1000 })

afterEach(() => vi.useRealTimers())

async function asking(answers, options = {}, auth = {}) {
  const answer = ({ body }) => {
    const found = answers[new URLSearchParams(body).get('token')] ?? { active: false }
    return typeof found === 'function' ? found() : found
  }
  const issuer = await startBackend({ 'POST /introspect': answer })
  const introspection = { url: `${issuer.url}/introspect`, ...CLIENT, ...options }
  return { ...(await guardedBy([{ auth: { introspection, ...auth } }])), issuer }
}

test("oidc-provider's opaque token lets an application in, until it is revoked and the answer has aged", async () => {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const url = `http://127.0.0.1:${server.address().port}`
  const client = { grant_types: ['client_credentials'], redirect_uris: [], response_types: [] }
  const provider = new Provider(url, {
    clients: [
      { ...client, client_id: 'weft', client_secret: CLIENT.clientSecret },
      { ...client, client_id: 'job', client_secret: 's' },
    ],
    features: {
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true, allowedPolicy: () => true },
      devInteractions: { enabled: false },
    },
    ttl: { ClientCredentials: 600 },
  })
  server.on('request', provider.callback())
  const asJob = (path, form) =>
    fetch(url + path, {
      method: 'POST',
      headers: { authorization: `Basic ${btoa('job:s')}` },
      body: new URLSearchParams(form),
    })
  const { access_token: token } = await (await asJob('/token', { grant_type: 'client_credentials' })).json()
  const pipeline = [{ auth: { introspection: { url: `${url}/token/introspection`, ...CLIENT } } }, { policy: 'job' }]
  const { statusOf } = await guardedBy(pipeline, {
    config: { policies: { job: { kind: 'app', claims: { client_id: 'job' } } } },
  })

  expect([await statusOf(withToken(token)), await statusOf(withToken('unknown'))]).toEqual([200, 401])
  const bound = new provider.ClientCredentials({ client: await provider.Client.find('job'), jkt: 'a key' })
  expect.soft(await statusOf(withToken(await bound.save())), 'bound to a key').toBe(401)
  expect(await statusOf(await bearer({})), 'a JWT, which this issuer does not introspect').toBe(401)
  await asJob('/token/revocation', { token })
  expect(await statusOf(withToken(token))).toBe(200)
  skipSeconds(31)
  expect(await statusOf(withToken(token))).toBe(401)
})

test('many requests with one token ask once, and an answer is never used past the expiry', async () => {
  const { statusOf, issuer } = await asking({ good: after(100, { active: true, sub: 'ann', exp: inSeconds(10) }) })
  const statuses = await Promise.all(['good', 'good', 'bad', 'good'].map((token) => statusOf(withToken(token))))
  expect([...statuses, await statusOf(withToken('good')), await statusOf(withToken('bad'))]).toEqual([
    200, 200, 401, 200, 200, 401,
  ])
  expect(issuer.requests.map(({ body }) => body).sort()).toEqual(
    ['bad', 'good'].map((token) => `token=${token}&token_type_hint=access_token`),
  )
  skipSeconds(11)
  expect(await statusOf(withToken('good'))).toBe(401)
})

test('an active token of another kind, audience or time is refused, and an issuer that cannot tell lets nobody in', async () => {
  const active = { active: true, sub: 'ann', aud: ['shop'] }
  const answers = {
    good: active,
    refresh: { ...active, token_type: 'refresh_token' },
    id: { ...active, typ: 'ID' },
    bound: { ...active, token_type: 'Bearer', cnf: { 'x5t#S256': 'a certificate' } },
    dpop: { ...active, token_type: 'DPoP' },
    foreign: { ...active, aud: 'bank' },
    early: { ...active, nbf: inSeconds(60) },
    vague: { ...active, active: 'true' },
    broken: reply(200, 'the token broken-one is <b>'),
    refused: reply(401, active),
  }
  const { statusOf, logs } = await asking(answers, { audience: 'shop' }, { anonymous: true })
  expect(await Promise.all(Object.keys(answers).map((token) => statusOf(withToken(token))))).toEqual([
    200, 401, 401, 401, 401, 401, 401, 503, 503, 503,
  ])
  expect(logs.filter(({ msg }) => msg === 'cannot introspect a token')).not.toEqual([])
  expect(JSON.stringify(logs)).not.toMatch(/broken-one|p@ss/)
})

test('two users of one client, whom only username names, share no cached entry', async () => {
  const nameIn = ({ body }) => new URLSearchParams(body).get('token')
  const issuer = await startBackend({
    '/': (request) => ({ active: true, client_id: 'app', username: nameIn(request) }),
  })
  const { query } = await gatewayFor(
    'type Query { me: String @rest(upstream: "api", path: "/me") @cache(ttl: "1m") }',
    { '/me': inTurn('first', 'second') },
    { config: { pipeline: [{ auth: { introspection: { url: issuer.url, ...CLIENT } } }] } },
  )
  const me = async (name) => (await query('{ me }', {}, withToken(name))).data.me

  expect([await me('ann'), await me('bob'), await me('ann')]).toEqual(['first', 'second', 'first'])
})

test('of several issuers each vouches for its own tokens only, and what none of them has issued is asked about', async () => {
  const OTHER = 'another secret for tests, of 32 bytes'
  const jwt = [
    { issuer: 'staff', secret: SECRET },
    { issuer: 'shop', secret: OTHER, audience: 'shop' },
  ]
  const stranger = await bearer({ iss: 'third' })
  const { statusOf, issuer } = await asking(
    { [stranger.authorization.slice(7)]: { active: true, sub: 'ann' } },
    {},
    { jwt },
  )
  const tokens = [
    await bearer({ iss: 'staff' }),
    await bearer({ iss: 'shop', aud: 'shop' }, Buffer.from(OTHER)),
    await bearer({ iss: 'staff' }, Buffer.from(OTHER)),
    await bearer({ iss: 'shop' }, Buffer.from(OTHER)),
    stranger,
  ]
  expect(await Promise.all(tokens.map((headers) => statusOf(headers)))).toEqual([200, 200, 401, 401, 200])
  expect(issuer.calls).toHaveLength(1)
})

test('mistakes are told at the issuer that has them', async () => {
  const config = `upstreams: {}
bffs: { mobile: { port: 0 } }
pipeline:
  - auth:
      jwt:
        - { consumers: true, issuer: me }
      introspection: { url: "https://id.example" }
      apiKey: { names: ["a key"] }
  - auth:
      jwt:
        - { secret: ${SECRET.replace(',', '')} }
        - { publicKey: lost.pem }`
  expect(await problemsOf({ 'weft.yaml': config })).toEqual([
    'weft.yaml:6:38: "issuer" has no use with "consumers"; give it a list item of its own',
    'weft.yaml:7:7: "clientId" is required',
    'weft.yaml:7:7: "clientSecret" is required',
    'weft.yaml:8:25: "names" must be a name that a header can have',
    'weft.yaml:12:24: cannot read lost.pem: no such file',
  ])
})
