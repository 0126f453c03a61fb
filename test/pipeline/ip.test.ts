import { expect, test } from 'vitest'
import { socketClient } from '../streams/clients.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema } from '../support/project.ts'

const SCHEMA = 'type Query { a: Int @rest(upstream: "api", path: "/a") }'

async function behind(trustProxy, ...pipeline) {
  const gateway = await gatewayFor(SCHEMA, { '/a': 1 }, { config: { trustProxy, pipeline } })
  async function statusesFrom(...addresses) {
    const statuses = []
    for (const address of addresses) {
      const headers = { 'x-forwarded-for': address, 'x-real-ip': address, forwarded: `for=${address}` }
      statuses.push((await gateway.post('/graphql', { query: '{ a }' }, { headers })).status)
    }
    return statuses
  }
  return { ...gateway, statusesFrom }
}

test('lets in what is allowed and not denied', async () => {
  const ip = { allow: ['192.0.2.0/24', '2001:db8::/32'], deny: '192.0.2.7' }
  const { statusesFrom, calls } = await behind('127.0.0.1', { ip })

  expect(await statusesFrom('192.0.2.1', '2001:db8::1', '::ffff:192.0.2.1')).toEqual([200, 200, 200])
  expect(await statusesFrom('192.0.2.7', '::FFFF:192.0.2.7', '192.0.3.1', '2001:db9::1', 'x')).toEqual(
    Array(5).fill(403),
  )
  expect(calls).toHaveLength(3)
})

test("a stranger's X-Forwarded-For gets past neither the filter nor a rate limit", async () => {
  const allowing = await behind('198.51.100.1', { ip: { allow: '192.0.2.0/24' } })
  const denying = await behind([], { ip: { deny: '127.0.0.0/8' } })
  const limiting = await behind([], { rateLimit: { limit: 1, per: '1h', by: 'ip' } })

  expect(await allowing.statusesFrom('192.0.2.1', '192.0.2.1, 198.51.100.1')).toEqual([403, 403])
  expect(await denying.statusesFrom('192.0.2.1')).toEqual([403])
  expect(await limiting.statusesFrom('192.0.2.1', '192.0.2.2')).toEqual([200, 429])
  const socket = socketClient(allowing.url, { headers: { 'x-forwarded-for': '192.0.2.1' } })
  expect((await socket.run('{ a }').ended).map(codesOf)).toEqual([['FORBIDDEN']])
  expect([...allowing.calls, ...denying.calls]).toEqual([])
})

test('nor does what a client wrote before the address that a trusted proxy added', async () => {
  const filtering = await behind('127.0.0.1', { ip: { allow: '192.0.2.0/24' } })
  const limiting = await behind('127.0.0.1', { rateLimit: { limit: 1, per: '1h' } })
  const forged = ['192.0.2.1', '192.0.2.2, 127.0.0.1', 'unknown'].map((own) => `${own}, 203.0.113.9`)

  expect(await filtering.statusesFrom(...forged)).toEqual([403, 403, 403])
  expect(await limiting.statusesFrom(...forged, '203.0.113.10')).toEqual([200, 429, 429, 200])
})

test.each([
  [{ allow: ['10.0.0.0/33'] }, /must be an address or a CIDR range/],
  [{ allow: [], deny: [] }, /must list an address or range/],
])('refuses the options %j', async (ip, problem) => {
  expect(await problemsOfSchema(SCHEMA, { pipeline: [{ ip }] })).toEqual([expect.stringMatching(problem)])
})
