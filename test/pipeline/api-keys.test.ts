import { generateKeyPairSync } from 'node:crypto'
import fc from 'fast-check'
import { UnsecuredJWT } from 'jose'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { takeFields } from '../../src/pipeline/auth/api-key/multipart.ts'
import { reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'
import { bearer, inSeconds, SECRET } from '../support/tokens.ts'
import { guardedBy } from './guarded.ts'

const KEY = { apikey: 'partner-key' }
const callerHeadersOf = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => /consumer/.test(name)))

async function withPartner(apiKey = {}, more = {}, rest = []) {
  const gateway = await guardedBy([{ auth: { apiKey, ...more } }, ...rest])
  return { ...gateway, partner: await gateway.addConsumer('partner', { customId: 'ü 7', groups: ['gold'] }) }
}

afterEach(() => vi.useRealTimers())

test('a key is read from a header in any letter case or from the query, and reaches no upstream or log', async () => {
  const { get, statusOf, requests, calls, logs } = await withPartner({ names: ['apikey', 'X-Api-Key'] })

  expect(await statusOf({ 'x-API-key': 'partner-key' })).toBe(200)
  expect(await statusOf({}, '/api/a?b=%41&apikey=partner-key&c')).toBe(200)
  expect(await statusOf(KEY, '/api/a?X-Api-Key=partner-key')).toBe(200)
  expect(calls).toEqual(['GET /api/a', 'GET /api/a?b=%41&c', 'GET /api/a'])
  expect(JSON.stringify([requests, logs])).not.toContain('partner-key')

  const refusals = [
    await get('/api/a'),
    await get('/api/a?apikey=wrong'),
    await get('/api/a?apikey=other', { headers: KEY }),
  ]
  expect(
    await Promise.all(
      refusals.map(async (one) => [one.status, one.headers.get('www-authenticate'), (await one.json()).detail]),
    ),
  ).toEqual([
    [401, 'ApiKey', 'An API key is required.'],
    [401, 'ApiKey', 'The API key is not valid.'],
    [401, 'ApiKey', 'The request has more than one API key.'],
  ])
})

test('with forward, it stays', async () => {
  const { statusOf, last } = await withPartner({ forward: true })
  await statusOf(KEY, '/api/a?apikey=partner-key')
  expect([last().headers.apikey, last().query.get('apikey')]).toEqual(['partner-key', 'partner-key'])
})

test('a key ends at its expiry, also one that is in use', async () => {
  const { addConsumer, statusOf } = await withPartner()
  await addConsumer('brief', {}, { ttl: '10s' })
  expect(await statusOf({ apikey: 'brief-key' })).toBe(200)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 10_001 })
  expect([await statusOf({ apikey: 'brief-key' }), await statusOf(KEY)]).toEqual([401, 200])
})

test("a route's own auth finds the key that the shared one has taken out", async () => {
  const routes = [{ path: '/partners', pipeline: [{ auth: { apiKey: {} } }], proxy: { upstream: 'api' } }]
  const { addConsumer, statusOf } = await guardedBy([{ auth: { apiKey: {}, anonymous: true } }], { bff: { routes } })
  await addConsumer('partner')
  expect([await statusOf(KEY, '/partners'), await statusOf({}, '/partners'), await statusOf()]).toEqual([200, 401, 200])
})

describe('in a body', () => {
  const FORM = { 'content-type': 'application/x-www-form-urlencoded' }

  test('it counts only if asked for, and is taken out of JSON and forms', async () => {
    expect((await (await withPartner()).post('/api/a', KEY)).status).toBe(401)
    const { post, requests } = await withPartner({ inBody: true })

    await post('/api/a', '{"n":1.10,"apikey":"partner-key","big":12345678901234567890}')
    await post('/api/a', 'a=%41&apikey=partner-key&b', { headers: FORM })
    await post('/api/a', '{"apikey":"partner-key"}', { headers: KEY })
    expect(requests.map(({ body }) => body)).toEqual(['{"n":1.10,"big":12345678901234567890}', 'a=%41&b', '{}'])
    expect(await (await post('/graphql', { query: '{ me }', ...KEY })).json()).toEqual({ data: { me: 'ok' } })
    for (const body of ['{"apikey":', { apikey: { $ne: '' } }, ['partner-key']])
      expect((await post('/api/a', body)).status).toBe(401)
  })

  test('a multipart body loses its key and nothing else', async () => {
    const { get, last } = await withPartner({ inBody: true })
    const body = new FormData()
    body.append('file', new Blob(['\r\n--name="apikey"\r\n\r\nü']), 'a.txt')
    body.append('apikey', 'partner-key')
    body.append('note', 'hello')

    expect((await get('/api/a', { method: 'POST', body })).status).toBe(200)
    const arrived = await new Response(last().body, { headers: last().headers }).formData()
    expect([[...arrived.keys()], await arrived.get('file').text()]).toEqual([
      ['file', 'note'],
      '\r\n--name="apikey"\r\n\r\nü',
    ])
  })

  test('whatever the other parts hold, they stay byte for byte', async () => {
    const part = fc.tuple(fc.constantFrom('apikey', 'a', 'xapikey'), fc.oneof(fc.string(), fc.uint8Array()))
    const encode = async (parts) => {
      const form = new FormData()
      for (const [name, value] of parts) form.append(name, typeof value === 'string' ? value : new Blob([value]))
      const response = new Response(form)
      const type = response.headers.get('content-type')
      return { type, bytes: Buffer.from(await response.arrayBuffer()), boundary: type.split('=')[1] }
    }
    const isKey = ([name, value]) => name === 'apikey' && typeof value === 'string'
    const property = fc.asyncProperty(fc.array(part), async (parts) => {
      const [whole, others] = [await encode(parts), await encode(parts.filter((one) => !isKey(one)))]
      const { values, rest } = takeFields(whole.bytes, whole.type, ['apikey'])
      expect(values).toEqual(parts.filter(isKey).map(([, value]) => value))
      expect(rest.toString('latin1').replaceAll(whole.boundary, others.boundary)).toBe(others.bytes.toString('latin1'))
    })
    await fc.assert(property, seeded(60))
  })
})

describe('upstreams', () => {
  const FORGED = {
    'x-consumer-id': 'x',
    'x-consumer-username': 'root',
    x_consumer_custom_id: 'x',
    'x-anonymous-consumer': 'false',
  }

  test('are told of the consumer or of nobody, and never what a client claims', async () => {
    const { partner, statusOf, query, last } = await withPartner({}, { jwt: { secret: SECRET }, anonymous: true })
    const ofPartner = {
      'x-consumer-id': partner.id,
      'x-consumer-username': 'partner',
      'x-consumer-custom-id': '%C3%BC 7',
    }
    const ann = await bearer({ sub: 'ann' })
    const cases = [
      [KEY, ofPartner],
      [{}, { 'x-anonymous-consumer': 'true' }],
      [ann, {}],
      [{ ...ann, ...KEY }, ofPartner],
    ]

    for (const [credentials, told] of cases) {
      await statusOf({ ...FORGED, ...credentials })
      expect(callerHeadersOf(last())).toEqual(told)
      await query('{ me }', {}, { ...FORGED, ...credentials })
      expect(callerHeadersOf(last())).toEqual(told)
    }
    expect(last().query.get('sub')).toBe('ann')
    await query('{ news }', {}, KEY)
    expect([last().path, callerHeadersOf(last())]).toEqual(['/news', {}])
    expect([
      await statusOf({ ...ann, apikey: 'wrong' }),
      await statusOf({ ...KEY, authorization: 'Bearer wrong' }),
    ]).toEqual([401, 401])
  })

  test('see a change to a consumer at once, and a proxied reply that varies by consumer is kept for each', async () => {
    const { admin, addConsumer, get, backend } = await withPartner({}, {}, [{ cache: {} }])
    await addConsumer('other')
    const headers = { 'cache-control': 'public, max-age=60', vary: 'X-Consumer-Username' }
    backend.routes['/api/a'] = (request) => reply(200, request.headers['x-consumer-username'], headers)
    const nameFor = async (apikey) => (await get('/api/a', { headers: { apikey } })).text()

    expect([await nameFor('partner-key'), await nameFor('other-key')]).toEqual(['partner', 'other'])
    await admin.call('PATCH', '/consumers/partner', { username: 'renamed' })
    expect(await nameFor('partner-key')).toBe('renamed')
  })
})

test('policies and when tell a consumer from a user, and know its groups', async () => {
  const policies = { goldApp: { kind: 'app', groups: ['gold'] }, person: { kind: 'user' } }
  const routes = Object.keys(policies).map((policy) => ({
    path: `/${policy}`,
    pipeline: [{ policy }],
    proxy: { upstream: 'api' },
  }))
  const pipeline = [
    { auth: { apiKey: {}, jwt: { secret: SECRET } } },
    { rateLimit: { limit: 1, per: '1h' }, when: { consumers: ['trial'] } },
  ]
  const { addConsumer, statusOf } = await guardedBy(pipeline, { config: { policies }, bff: { routes } })
  await addConsumer('partner', { groups: ['gold'] })
  await addConsumer('trial')
  const namesake = await bearer({ sub: 'trial', groups: ['gold'] })

  const statuses = []
  for (const headers of [KEY, { apikey: 'trial-key' }, namesake])
    statuses.push([await statusOf(headers, '/goldApp'), await statusOf(headers, '/person')])
  expect(statuses).toEqual([
    [200, 403],
    [403, 429],
    [403, 200],
  ])
})

describe("a consumer's own tokens", () => {
  async function signing(body?) {
    const gateway = await withPartner({}, { jwt: [{ consumers: true }, { issuer: 'id', secret: SECRET }] })
    const credential = (await gateway.admin.call('POST', '/consumers/partner/jwt', body)).body
    return { ...gateway, credential }
  }

  test('count as the consumer, whatever they claim, until the credential is deleted', async () => {
    const { credential, query, last, admin } = await signing()
    const headers = await bearer(
      { iss: credential.key, sub: 'root', groups: ['staff'] },
      Buffer.from(credential.secret),
    )

    await query('{ me }', {}, headers)
    expect([String(last().query), last().headers['x-consumer-username']]).toEqual([
      'sub=partner&groups=gold',
      'partner',
    ])
    await admin.call('DELETE', `/consumers/partner/jwt/${credential.id}`)
    expect(codesOf(await query('{ me }', {}, headers))).toEqual(['UNAUTHENTICATED'])
  })

  test('are checked with its public key, as strictly as any other', async () => {
    const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    const { credential, statusOf } = await signing({
      key: 'partner-issuer',
      publicKey: publicKey.export({ format: 'jwk' }),
    })
    const signed = (claims) => bearer({ iss: 'partner-issuer', ...claims }, privateKey, { alg: 'ES256' })
    const wrong = [
      await bearer({ iss: 'partner-issuer' }, Buffer.from(credential.publicKey)),
      { authorization: `Bearer ${new UnsecuredJWT({ iss: 'partner-issuer', exp: inSeconds(60) }).encode()}` },
      await bearer({ iss: 'partner-issuer' }),
      ...(await Promise.all(
        [{ iss: 'id' }, { iss: 'nobody' }, { exp: undefined }, { nbf: inSeconds(60) }, { iat: inSeconds(60) }].map(
          signed,
        ),
      )),
    ]
    expect([credential.secret, await statusOf(await signed({}))]).toEqual([undefined, 200])
    expect(await Promise.all(wrong.map((headers) => statusOf(headers)))).toEqual(wrong.map(() => 401))
  })
})
