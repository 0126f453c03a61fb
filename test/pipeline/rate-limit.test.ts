import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { clientOf, codesOf, gatewayFor } from '../support/gateway.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

async function limitedBy(...limits) {
  const config = {
    pipeline: [OPTIONAL_AUTH, ...limits.map((rateLimit) => ({ rateLimit }))],
    bffs: { web: { port: 0 } },
  }
  const gateway = await gatewayFor('type Query { a: Int @rest(upstream: "api", path: "/") }', { '/': 1 }, { config })
  const ask = (headers?) => gateway.post('/graphql', { query: '{ a }' }, { headers })
  async function statuses(...callers) {
    const found = []
    for (const headers of callers) found.push((await ask(headers)).status)
    return found
  }
  return { ...gateway, ask, statuses }
}

const told = ({ headers }) =>
  ['ratelimit-limit', 'ratelimit-remaining', 'ratelimit-reset', 'retry-after'].map((name) => headers.get(name))

test.each(['slidingWindow', 'tokenBucket'])(
  'of 60 requests at once, a %s of 20 lets exactly 20 through',
  async (algorithm) => {
    const { ask, calls } = await limitedBy({ limit: 20, per: '1d', algorithm })

    const responses = await Promise.all(Array.from({ length: 60 }, () => ask()))
    expect(responses.filter(({ status }) => status === 200)).toHaveLength(20)
    expect(responses.filter(({ status }) => status === 429)).toHaveLength(40)
    expect(calls).toHaveLength(20)
  },
)

test('replies tell of the tightest limit, and a refusal says when to come back', async () => {
  const { ask } = await limitedBy({ limit: 1, per: '1m' }, { limit: 100, per: '1h' })

  expect(told(await ask())).toEqual(['1', '0', '60', null])
  const refused = await ask()
  expect(told(refused).slice(0, 2)).toEqual(['1', '0'])
  expect(Number(refused.headers.get('retry-after'))).toBeGreaterThan(50)
  expect(codesOf(await refused.json())).toEqual(['RATE_LIMITED'])
})

test.each([
  { limit: 2, per: '600ms' },
  { limit: 1, per: '600ms', algorithm: 'tokenBucket', burst: 2 },
])('%j lets a caller in again in time', async (limit) => {
  const { statuses } = await limitedBy(limit)

  expect(await statuses({}, {}, {})).toEqual([200, 200, 429])
  await sleep(650)
  expect(await statuses({})).toEqual([200])
})

test('callers are told apart by kind, issuer and sub, and anonymous ones by address', async () => {
  const { statuses } = await limitedBy({ limit: 1, per: '1h' })
  const claims = [
    { sub: '1' },
    { sub: '2' },
    { sub: '1', iss: 'other' },
    { sub: '1', client_id: '1' },
    { sub: '1', jti: 'new token' },
  ]

  expect(await statuses(...(await Promise.all(claims.map((one) => bearer(one)))))).toEqual([200, 200, 200, 200, 429])
  expect(await statuses({}, { 'x-forwarded-for': '192.0.2.1' })).toEqual([200, 429])
})

test.each(['ip', 'global'])('by: %s counts different users together', async (by) => {
  const { statuses } = await limitedBy({ limit: 1, per: '1h', by })

  expect(await statuses(await bearer({ sub: '1' }), await bearer({ sub: '2' }))).toEqual([200, 429])
})

test('by a template, leaving the value out is no way round', async () => {
  const { statuses } = await limitedBy({ limit: 1, per: '1h', by: '${headers.x-tenant}' })

  expect(await statuses({ 'x-tenant': 'a' }, { 'x-tenant': 'b' }, { 'x-tenant': 'a' }, {}, {})).toEqual([
    200, 200, 429, 200, 429,
  ])
})

test('a shared limit counts across BFFs and reloads', async () => {
  const { statuses, urls, gateway } = await limitedBy({ limit: 2, per: '1h' })

  await clientOf(urls.web).query('{ a }')
  await gateway.reload()
  expect(await statuses({}, {})).toEqual([200, 429])
})
