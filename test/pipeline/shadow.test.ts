import { expect, test } from 'vitest'
import { reply, startBackend } from '../support/backend.ts'
import { problemsOf } from '../support/project.ts'
import { AUTH, bearer, SECRET } from '../support/tokens.ts'
import { guardedBy } from './guarded.ts'

const shadow = (filter) => ({ ...filter, shadow: true })
const NONE = { allowed: 0, refused: 0, failed: 0, allowedButBackendRefused: 0, refusedButBackendAllowed: 0 }
const countsAt = async ({ call }) => (await call('GET', '/status')).body.shadows

test('a shadowed auth and policy decide, log and count, and tell where the backend disagreed', async () => {
  const routes = { '/api/closed': reply(401) }
  const config = { policies: { staff: { roles: ['staff'] } } }
  const { statusOf, admin, logs } = await guardedBy([shadow(AUTH), shadow({ policy: 'staff' })], {
    routes,
    config,
    knowsCaller: false,
  })
  const [staff, guest] = [await bearer({ sub: 'ann', roles: ['staff'] }), await bearer({ sub: 'bob' })]

  const statuses = [
    await statusOf(staff),
    await statusOf(guest),
    await statusOf(),
    await statusOf({}, '/api/closed'),
    await statusOf(staff, '/api/closed'),
  ]
  expect(statuses).toEqual([200, 200, 200, 401, 401])
  const place = expect.stringMatching(/weft.yaml:\d+:\d+$/)
  expect(await countsAt(admin)).toEqual([
    {
      ...NONE,
      filter: 'auth',
      place,
      allowed: 3,
      refused: 2,
      allowedButBackendRefused: 1,
      refusedButBackendAllowed: 1,
    },
    {
      ...NONE,
      filter: 'policy',
      place,
      allowed: 2,
      refused: 3,
      allowedButBackendRefused: 1,
      refusedButBackendAllowed: 2,
    },
  ])
  expect(logs.find(({ msg }) => msg === 'shadow')).toMatchObject({
    filter: 'policy',
    decision: 'refused',
    wouldBe: 403,
    status: 200,
    disagrees: true,
    requestId: expect.any(String),
  })
})

test('a shadowed auth grants nothing, and leaves the request as it came', async () => {
  const routes = [{ path: '/staff', pipeline: [{ policy: 'app' }], proxy: { upstream: 'api' } }]
  const pipeline = [
    { auth: { jwt: { secret: SECRET }, anonymous: true } },
    shadow({ auth: { apiKey: { inBody: true } } }),
  ]
  const { addConsumer, statusOf, post, last, admin } = await guardedBy(pipeline, {
    config: { policies: { app: { kind: 'app' } } },
    bff: { routes },
  })
  await addConsumer('partner')
  const key = { apikey: 'partner-key' }

  expect(await statusOf(key, '/staff')).toBe(401)
  await post('/api/a?apikey=partner-key', key, { headers: key })
  expect(last()).toMatchObject({ body: JSON.stringify(key), headers: { ...key, 'x-anonymous-consumer': 'true' } })
  expect([last().query.get('apikey'), last().headers['x-consumer-id']]).toEqual(['partner-key', undefined])
  expect(await countsAt(admin)).toMatchObject([{ allowed: 2, allowedButBackendRefused: 0 }])
})

test('shadowed limits, addresses and schemas refuse nobody and say nothing to the client', async () => {
  const pipeline = [
    { rateLimit: { limit: 1, per: '1h' } },
    { ip: { deny: ['127.0.0.0/8'] } },
    { validate: { body: { type: 'array' } } },
  ]
  const { post, admin, requests } = await guardedBy(pipeline.map(shadow), {
    knowsCaller: false,
    config: { limits: { body: '1kb' } },
  })

  for (const body of ['[]', '{', JSON.stringify('x'.repeat(2000))]) {
    const { status, headers } = await post('/api/a', body)
    expect([status, headers.get('ratelimit-limit'), headers.get('retry-after'), requests.at(-1).body]).toEqual([
      200,
      null,
      null,
      body,
    ])
  }
  expect((await countsAt(admin)).map(({ allowed, refused }) => [allowed, refused])).toEqual([
    [1, 2],
    [0, 3],
    [1, 2],
  ])
})

test('a shadowed externalAuth adds no header, lets no forged one through, and holds no request up', async () => {
  const authz = await startBackend({ '/': { userId: 'ann' } })
  const config = { upstreams: { authz: { rest: authz.url } } }
  const { statusOf, last, admin } = await guardedBy(
    [shadow({ externalAuth: { upstream: 'authz', inject: ['userId'] } })],
    { config, knowsCaller: false },
  )

  expect([await statusOf({ 'x-user-id': 'root' }), last().headers['x-user-id']]).toEqual([200, undefined])
  await expect.poll(() => countsAt(admin)).toMatchObject([{ allowed: 1 }])
  authz.routes['/'] = () => new Promise(() => {})
  expect(await statusOf()).toBe(200)
  await expect.poll(() => countsAt(admin)).toMatchObject([{ allowed: 1, failed: 1 }])
})

test('shadow is refused where it would mean nothing', async () => {
  const withPipeline = (...items) =>
    problemsOf({
      'weft.yaml': `upstreams: {}\nbffs: { mobile: { port: 0 } }\npolicies: { p: { kind: app } }\npipeline:\n${items.map((item) => `  - ${item}\n`).join('')}`,
    })
  expect(await withPipeline('{ cache: {}, shadow: true }', '{ shadow: true }')).toEqual([
    'weft.yaml:5:26: "shadow" is for a filter that refuses, and "cache" does not',
    'weft.yaml:6:15: "shadow" must stand beside a filter, in the same list item',
  ])
  expect(await withPipeline('{ auth: { apiKey: {} }, shadow: true }', '{ policy: p }')).toEqual([
    'weft.yaml:6:7: "policy" needs to know who is calling, and a shadowed "auth" tells nobody',
  ])
})
