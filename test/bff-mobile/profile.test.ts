import fc from 'fast-check'
import { expect, test } from 'vitest'
import { eventually, socketClient } from '../streams/clients.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { AUTH } from '../support/tokens.ts'

const SCHEMA = 'type Query { ping: Int @rest(upstream: "api", path: "/") }'
const from = (minVersion, config = {}) => gatewayFor(SCHEMA, { '/': 1 }, { bff: { minVersion }, config })

test('versions are read as apps write them', async () => {
  const { query } = await from('2.10.0')
  const isRefused = async (version, name = 'x-client-version') =>
    codesOf(await query('{ ping }', {}, { [name]: version })).includes('UPGRADE_REQUIRED')
  const old = [
    '2.9.9',
    '2.9',
    '2',
    'v1.99.0',
    '2.9.0-4500',
    '2.9.1 (4500)',
    '4500 (2.9.1)',
    'Shop/2.9.0',
    'ios-2.9.0',
    '2.9.0.4500',
    '2.09.0',
  ]
  const recent = ['2.10.0', '2.10', '3', 'V2.10.0', '2.10.0-45', '2.10.0+45', '2.10.0rc1', '10.0.0', '2026.12.1']
  const unreadable = ['', 'dev', '1f3a9c2']
  for (const version of [...old, ...recent, ...unreadable]) {
    expect([version, await isRefused(version)]).toEqual([version, old.includes(version)])
  }

  const byNumbers = fc.asyncProperty(fc.nat(3), fc.nat(20), fc.nat(20), async (major, minor, patch) => {
    expect(await isRefused(`${major}.${minor}.${patch}`, 'apollographql-client-version')).toBe(
      major * 100 + minor < 210,
    )
  })
  await fc.assert(byNumbers, seeded(30))
})

test('an old app gets 426 before auth, on a route and on a WebSocket', async () => {
  const { get, url, calls } = await from('2.3.0', {
    pipeline: [AUTH],
    routes: [{ path: '/*', proxy: { upstream: 'api' } }],
  })
  const headers = { 'apollographql-client-version': '2.2.9-71' }
  expect(await (await get('/any', { headers })).json()).toMatchObject({
    status: 426,
    code: 'UPGRADE_REQUIRED',
    details: { minVersion: '2.3.0' },
  })
  expect((await socketClient(url, { headers }).run('{ ping }').ended).flatMap(codesOf)).toEqual(['UPGRADE_REQUIRED'])
  expect((await get('/any')).status).toBe(401)
  expect((await get('/healthz', { headers })).status).toBe(200)
  expect(calls).toEqual([])
})

test("the access log has the app's name and version, cut short", async () => {
  const { query, logs } = await from(undefined)
  await query('{ ping }', {}, { 'apollographql-client-name': 'shop "ios"', 'apollographql-client-version': '2.3.0-45' })
  await query('{ ping }', {}, { 'x-client-name': 'n'.repeat(5000), 'x-client-version': '9'.repeat(5000) })
  await query('{ ping }')
  await eventually(() =>
    logs.filter(({ msg }) => msg === 'request').map(({ app, appVersion }) => [app, appVersion]),
  ).toEqual([
    ['shop "ios"', '2.3.0-45'],
    ['n'.repeat(64), '9'.repeat(64)],
    [undefined, undefined],
  ])
})

test.each([
  [{ web: { port: 0, minVersion: '2.3.0' } }, '"minVersion" needs profile: mobile'],
  [{ web: { port: 0, idempotency: { ttl: '1h' } } }, '"idempotency" needs profile: mobile'],
  [{ mobile: { port: 0, origins: 'https://shop.example' } }, '"origins" needs profile: web'],
  [{ mobile: { port: 0, minVersion: 2.1 } }, 'put it in quotes'],
  [{ mobile: { port: 0, minVersion: '^2.3.0' } }, 'must be a version of numbers alone'],
])('%j is refused at load', async (bffs, problem) => {
  expect(await problemsOfSchema(SCHEMA, { bffs })).toEqual([expect.stringContaining(problem)])
})
