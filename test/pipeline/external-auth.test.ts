import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { hang, reply, startBackend } from '../support/backend.ts'
import { clientOf, startGateway } from '../support/gateway.ts'
import { hasRedis, startRedis } from '../support/redis.ts'
import { guardedBy } from './guarded.ts'

const ANN = { authorization: 'Token ann' }
const BOB = { authorization: 'Token bob' }

/** By default it lets in whoever has a token, as the user of that name. */
function byToken({ method, headers, body }) {
  const { authorization = '', cookie = '' } = method === 'GET' ? headers : (JSON.parse(body).headers ?? {})
  const userId = authorization.split(' ')[1] ?? /sid=(\w+)/.exec(cookie)?.[1]
  return userId ? reply(200, { userId, role: ['a', 'ü\n'], other: 1 }, { 'x-auth-user': userId }) : reply(401)
}

async function checkedBy(options = {}, { answer = byToken, rest = [], config, ...more } = {}) {
  const authz = await startBackend({ '/auth': answer })
  const upstreams = { authz: { rest: authz.url, retries: 0, timeout: '500ms' } }
  const externalAuth = { upstream: 'authz', path: '/auth', inject: ['userId', 'role'], ...options }
  const gateway = await guardedBy([{ externalAuth }, ...rest], {
    knowsCaller: false,
    config: { upstreams, ...config },
    ...more,
  })
  const cacheStatusOf = async (headers, path = '/api/a', { get } = gateway) =>
    (await get(path, { headers })).headers.get('x-auth-cache-status')
  return { ...gateway, authz, cacheStatusOf }
}

test('a POST describes the request, and the answer becomes headers that no client can forge', async () => {
  const options = {
    forward: ['path', 'query', 'headers', 'body'],
    inject: ['userId', 'role', 'isAdmin'],
    copyHeaders: ['X-Auth-User'],
  }
  const { post, authz, last, url } = await checkedBy(options)
  const forged = { 'x-user-id': 'root', x_is_admin: '1', 'x-is-admin': '1', 'x-auth-user': 'root' }

  const response = await post('/api/a?x=1&x=2', '{"n":1.10}', { headers: { ...ANN, ...forged } })
  expect([response.status, response.headers.get('x-user-id'), response.headers.get('x-auth-cache-status')]).toEqual([
    200,
    null,
    null,
  ])
  const [{ body: question }] = authz.requests
  expect(JSON.parse(question)).toMatchObject({
    method: 'POST',
    host: new URL(url).host,
    path: '/api/a',
    query: { x: ['1', '2'] },
    headers: ANN,
    body: { n: 1.1 },
  })
  expect(question).not.toMatch(/root|admin/)
  expect(last()).toMatchObject({
    body: '{"n":1.10}',
    headers: { 'x-user-id': 'ann', 'x-role': 'a,%C3%BC%0A', 'x-auth-user': 'ann' },
  })
  expect(JSON.stringify(last().headers)).not.toMatch(/admin|other/)
})

test('only what forward names is told', async () => {
  const { statusOf, authz } = await checkedBy({ forward: ['path'] }, { answer: () => reply(204) })
  expect(await statusOf(ANN, '/api/a?x=1')).toBe(200)
  expect(Object.keys(JSON.parse(authz.requests[0].body))).toEqual(['method', 'host', 'path'])
  expect(authz.requests[0].headers.authorization).toBeUndefined()
})

test('a GET sends headers only, and a field gets the added ones that it lists', async () => {
  const options = { method: 'GET', headerPrefix: 'Z-', returnHeaders: true }
  const { post, authz, last } = await checkedBy(options, { upstream: { forwardHeaders: ['z-user-id'] } })
  const headers = { ...ANN, 'if-none-match': '"a"', 'x-forwarded-uri': '/public', 'x-original-url': '/public' }

  const response = await post('/graphql?a=b', { query: '{ me }' }, { headers })
  expect([response.headers.get('z-user-id'), last().headers['z-user-id']]).toEqual(['ann', 'ann'])
  expect(authz.requests[0]).toMatchObject({
    method: 'GET',
    body: '',
    headers: { ...ANN, 'x-forwarded-method': 'POST', 'x-forwarded-uri': '/graphql?a=b' },
  })
  expect(JSON.stringify(authz.requests[0].headers)).not.toMatch(/public|none-match/)
})

test('a refusal or a redirect goes to the client, and anything else is a 503', async () => {
  const { get, query, authz, calls } = await checkedBy()
  const outcomeOf = async (answer) => {
    authz.routes['/auth'] = answer
    const response = await get('/api/a', { redirect: 'manual' })
    return [
      response.status,
      response.headers.get('location') ?? response.headers.get('www-authenticate'),
      await response.text(),
    ]
  }
  expect(await outcomeOf(reply(302, 'go', { location: '/login' }))).toEqual([302, '/login', 'go'])
  expect(await outcomeOf(reply(401, 'who?', { 'www-authenticate': 'Token' }))).toEqual([401, 'Token', 'who?'])
  expect(await outcomeOf(reply(403, { why: 'banned' }))).toEqual([403, null, '{"why":"banned"}'])
  expect((await query('{ me }')).errors).toMatchObject([
    { extensions: { code: 'FORBIDDEN', details: { why: 'banned' } } },
  ])

  for (const answer of [reply(500, 'stack'), reply(404, 'stack'), reply(429), reply(200, '<html>stack'), hang]) {
    expect(await outcomeOf(answer)).toEqual([503, null, expect.stringMatching(/^(?!.*stack).*UPSTREAM_UNAVAILABLE/)])
  }
  await authz.stop()
  expect([(await get('/api/a')).status, calls]).toEqual([503, []])
})

test('what a backend tells one caller is not cached for another', async () => {
  const routes = {
    '/api/a': ({ headers }) => reply(200, headers['x-user-id']),
    '/api/b': ({ headers }) => reply(200, headers['x-user-id'], { 'cache-control': 'max-age=60' }),
  }
  const answer = ({ body }) => ({ userId: JSON.parse(body).headers['x-token'] })
  const { get } = await checkedBy({}, { answer, routes, rest: [{ cache: { ttl: { 200: '1m' } } }] })
  for (const path of Object.keys(routes)) {
    for (const user of ['ann', 'bob', 'ann'])
      expect(await (await get(path, { headers: { 'x-token': user } })).text()).toBe(user)
  }
})

describe('its cache', () => {
  test('is keyed on all that is sent, keeps no refusal, and ends for the one caller who logs out', async () => {
    const { cacheStatusOf, last } = await checkedBy({ cache: { clearOn: ['/api/logout'] } })
    const cy = { cookie: 'sid=cy; seen=1' }
    const steps = [
      [ANN, '/api/a', 'MISS'],
      [{ ...ANN, 'x-request-id': 'new' }, '/api/a', 'HIT'],
      [ANN, '/api/a?b', 'MISS'],
      [BOB, '/api/a', 'MISS'],
      [{}, '/api/a', 'MISS'],
      [{}, '/api/a', 'MISS'],
      [cy, '/api/a', 'MISS'],
      [ANN, '/api/logout', 'BYPASS'],
      [ANN, '/api/a', 'MISS'],
      [cy, '/api/a', 'HIT'],
      [{ cookie: 'seen=2; sid=cy' }, '/api/logout', 'BYPASS'],
      [cy, '/api/a', 'MISS'],
      [BOB, '/api/a', 'HIT'],
    ]
    for (const [headers, path, status] of steps)
      expect([headers, path, await cacheStatusOf(headers, path)]).toEqual([headers, path, status])
    expect(last().headers['x-user-id']).toBe('bob')
  })

  test('with a key, takes the first that has a value, keeps nothing without one, and warns of what it leaves out', async () => {
    const { cacheStatusOf, warnings, last } = await checkedBy(
      { cache: { key: ['${headers.authorization}', '${headers.x-session}'] } },
      { answer: () => ({ userId: Math.random() }) },
    )
    const statuses = []
    for (const [headers, path] of [[ANN], [ANN, '/api/b'], [{ 'x-session': ANN.authorization }], [{}], [{}]])
      statuses.push(await cacheStatusOf(headers, path))
    expect(statuses).toEqual(['MISS', 'HIT', 'MISS', 'BYPASS', 'BYPASS'])
    expect(last().headers['x-user-id']).toBeDefined()
    expect(warnings).toEqual([
      'this leaves out the forwarded "path" and "query", so one verdict will stand for requests that differ there',
    ])
    expect(
      (await checkedBy({ forward: ['path', 'headers'], cache: { key: '${request.path} ${headers.authorization}' } }))
        .warnings,
    ).toEqual([])
  })

  test.skipIf(!hasRedis)('is shared by replicas, and a logout on one holds on the other at once', async () => {
    const options = { forward: ['headers'], cache: { key: '${headers.authorization}', clearOn: '/api/logout' } }
    const { cacheStatusOf, folder } = await checkedBy(options, { config: { store: (await startRedis()).url } })
    const other = clientOf((await startGateway(join(folder, 'weft.yaml'))).urls.app)

    expect([await cacheStatusOf(ANN), await cacheStatusOf(ANN), await cacheStatusOf(ANN, '/api/a', other)]).toEqual([
      'MISS',
      'HIT',
      'HIT',
    ])
    await cacheStatusOf(ANN, '/api/logout')
    expect(await cacheStatusOf(ANN, '/api/a', other)).toBe('MISS')
  })
})
