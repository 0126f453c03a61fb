import { expect, test } from 'vitest'
import { ENDED, whoIs, withLogin } from '../bff-web/support.ts'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { freePorts } from '../support/ports.ts'

const switches = { isMock: true }

test('a mock logs users in at the real issuer, and out again, whatever its store', async () => {
  const [unused] = await freePorts(1)
  const { url, browser, calls } = await withLogin({ switches, config: { store: `redis://127.0.0.1:${unused}` } })

  expect(await whoIs(url, '')).toBe(ENDED)
  const cookie = await browser.logIn()
  expect(await (await browser.send('/graphql?query={me}')).json()).toEqual({ data: { me: expect.any(String) } })
  await browser.send('/auth/logout', { method: 'POST' })
  expect(await whoIs(url, cookie)).toBe(ENDED)
  expect(calls).toEqual([])
})

test('a mock asks externalAuth who gets in, and makes no call for a write, a proxy or a merge', async () => {
  const resources = [{ upstream: 'api', path: '/more', into: [{ path: '$.more' }], onMissing: 'keep' }]
  const { get, post, calls } = await gatewayFor(
    'type Query { a: Int } type Mutation { order: Boolean }',
    { '/auth': ({ headers }) => reply(headers.authorization === 'known' ? 204 : 401) },
    {
      switches,
      files: { 'a.graphql': '{ a }' },
      config: { pipeline: [{ externalAuth: { upstream: 'api', path: '/auth', method: 'GET' } }] },
      bff: {
        routes: [
          { path: '/merged', operation: 'a.graphql', pipeline: [{ merge: { resources } }] },
          { path: '/proxied', proxy: { upstream: 'api' } },
        ],
      },
    },
  )
  const headers = { authorization: 'known', 'idempotency-key': 'a key that is long enough' }
  const order = async () => (await post('/graphql', { query: 'mutation { order }' }, { headers })).json()

  expect((await get('/merged')).status).toBe(401)
  const merged = await get('/merged', { headers })
  expect([await merged.json(), merged.headers.get('x-degraded')]).toEqual([{ a: expect.any(Number) }, 'api'])
  expect((await get('/proxied', { headers })).status).toBe(503)
  expect([await order(), await order()]).toEqual(Array(2).fill({ data: { order: true } }))
  expect(calls).toEqual(Array(5).fill('GET /auth'))
})
