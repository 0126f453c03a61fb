import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { hang } from '../support/backend.ts'
import { clientOf, codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema } from '../support/project.ts'
import { soon } from '../support/redis.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const SCHEMA = 'type Query { a: Int @rest(upstream: "api", path: "/") }'

async function limitedBy(...limits) {
  const config = {
    pipeline: [OPTIONAL_AUTH, ...limits.map(({ when, ...rateLimit }) => ({ rateLimit, when }))],
    bffs: { web: { port: 0 } },
  }
  const gateway = await gatewayFor(SCHEMA, { '/': 1 }, { config })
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

test('a limit with "when" holds for those consumers and groups alone', async () => {
  const { statuses } = await limitedBy({ limit: 1, per: '1h', when: { consumers: ['crm'], groups: ['trial'] } })
  const claims = [{ sub: 'crm', client_id: 'crm' }, { sub: 'ann', groups: ['trial'] }, { sub: 'crm' }]
  const [consumer, member, namesake] = await Promise.all(claims.map((one) => bearer(one)))

  expect(await statuses(consumer, consumer, member, member)).toEqual([200, 429, 200, 429])
  expect(await statuses(namesake, namesake, {}, {})).toEqual([200, 200, 200, 200])
})

test.each([
  ['day', '2032-02-28T23:59:00Z', '2032-02-29T00:00:00Z', '86400'],
  ['month', '2031-12-31T23:59:00Z', '2032-01-01T00:00:00Z', String(31 * 86_400)],
])('a quota per %s starts anew at midnight in UTC', async (per, lastMinute, midnight, length) => {
  const { ask, statuses } = await limitedBy({ limit: 2, per })
  onTestFinished(() => vi.useRealTimers())

  vi.setSystemTime(lastMinute)
  expect(await statuses({}, {})).toEqual([200, 200])
  expect(told(await ask())).toEqual(['2', '0', '60', '60'])
  vi.setSystemTime(midnight)
  expect(told(await ask())).toEqual(['2', '1', length, null])
})

test('a second quota that would share the count of the first is a mistake', async () => {
  const quotas = [{ limit: 4 }, { limit: 9, by: 'global' }, { limit: 3 }]
  const pipeline = quotas.map((quota) => ({ rateLimit: { ...quota, per: 'month' } }))

  expect(await problemsOfSchema(SCHEMA, { pipeline })).toEqual([expect.stringContaining('keep the lower of the two')])
})

test('with count: cost, an operation counts as its estimate, and one that is refused as nothing', async () => {
  const schema = `type Query {
    items(first: Int): [Item] @rest(upstream: "api", path: "/", query: { first: "\${args.first}" })
      @listSize(slicingArguments: ["first"])
  }
  type Item @cost(weight: 2) { id: ID }`
  const config = { pipeline: [{ rateLimit: { limit: 10, per: '1h', count: 'cost' } }] }
  const { post, calls } = await gatewayFor(schema, { '/': [] }, { config })

  const outcomes = []
  for (const first of [6, 3, 3, 2]) {
    const response = await post('/graphql', {
      query: 'query($first: Int) { items(first: $first) { id } }',
      variables: { first },
    })
    outcomes.push([response.status, response.headers.get('ratelimit-remaining'), ...codesOf(await response.json())])
  }
  expect(outcomes).toEqual([
    [400, null, 'LIMIT_EXCEEDED'],
    [200, '4'],
    [429, '4', 'RATE_LIMITED'],
    [200, '0'],
  ])
  expect(calls).toEqual(['GET /?first=3', 'GET /?first=2'])
})

describe('algorithm: concurrent', () => {
  const schema = `type Query { a: Int @rest(upstream: "api", path: "/") }
    type Mutation { write: Int @rest(upstream: "api", method: POST, path: "/") }`
  const STREAMING = `import { Readable } from 'node:stream'
    export default () => async (request, next) => {
      const reply = await next(request)
      return request.headers['x-stream'] ? { ...reply, body: Readable.from([reply.body]) } : reply
    }`

  /** One request at a time. The backend's replies to `/held` are left to the test. */
  async function oneAtATime() {
    const held = []
    const hold = (_, response) => held.push(response) && hang()
    const config = {
      pipeline: [{ rateLimit: { limit: 1, algorithm: 'concurrent' } }, { module: { path: './streaming.js' } }],
    }
    const bff = { routes: [{ path: '/held', proxy: { upstream: 'api' } }] }
    const files = { 'streaming.js': STREAMING }
    const gateway = await gatewayFor(schema, { '/': 1, '/held': hold }, { config, bff, files })
    const status = async () => (await gateway.post('/graphql', { query: '{ a }' })).status
    const isFreeSoon = () => soon(async () => expect(await status()).toBe(200), 3000)
    return {
      ...gateway,
      status,
      isFreeSoon,
      nextHeld: () => vi.waitUntil(() => held.shift(), { interval: 5, timeout: 5000 }),
    }
  }

  test('a request counts until it has its reply, whichever that is, or until its client hangs up', async () => {
    const { get, status, nextHeld, isFreeSoon } = await oneAtATime()
    expect([await status(), await status()]).toEqual([200, 200])

    for (const code of [200, 400]) {
      const answer = get('/held')
      const response = await nextHeld()
      expect(await status()).toBe(429)
      response.writeHead(code).end('done')
      expect(await (await answer).text()).toBe('done')
      expect(await status()).toBe(200)
    }

    const client = new AbortController()
    get('/held', client).catch(() => undefined)
    await nextHeld()
    client.abort()
    await isFreeSoon()
  })

  test.each(['GET', 'POST'])('a stream for a %s counts until it ends, or its client hangs up', async (method) => {
    const { get, status, nextHeld, isFreeSoon } = await oneAtATime()

    for (const ender of ['backend', 'client']) {
      const client = new AbortController()
      const answer = get('/held', { method, signal: client.signal })
      const response = await nextHeld()
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n')
      await (await answer).body.getReader().read()
      expect(await status()).toBe(429)
      if (ender === 'backend') response.end()
      else client.abort()
      await isFreeSoon()
    }
  })

  test.each([{ accept: 'text/event-stream' }, { 'x-stream': 'yes' }])(
    'a mutation that is streamed for %j stops counting',
    async (headers) => {
      const { post, isFreeSoon } = await oneAtATime()

      expect(await (await post('/graphql', { query: 'mutation { write }' }, { headers })).text()).toContain('"write":1')
      await isFreeSoon()
    },
  )
})

test.each([
  [{ limit: 1 }, '"per" is required'],
  [{ limit: 0, per: '1s' }, '"limit" must be'],
  [{ limit: 1, per: 'week' }, '"per" must be a duration such as 1s, 5m or 30d, or "day" or "month"'],
  [{ limit: 1, per: '1s', algorithm: 'concurrent' }, 'has no use with algorithm: concurrent'],
  [{ limit: 1, algorithm: 'concurrent', count: 'cost' }, 'has no use with algorithm: concurrent'],
  [{ limit: 1, per: 'day', algorithm: 'tokenBucket' }, 'has no use with per: day'],
  [{ limit: 1, per: 'month', algorithm: 'slidingWindow' }, 'has no use with per: month'],
  [{ limit: 1, per: '1s', burst: 2 }, '"burst" needs algorithm: tokenBucket'],
  [{ limit: 1, per: '1s', by: 'identiy' }, 'did you mean "identity"?'],
  [{ limit: 1, per: '1s', onStoreDown: 'allow' }, 'local, deny'],
])('%j is a mistake', async (rateLimit, message) => {
  expect(await problemsOfSchema(SCHEMA, { pipeline: [{ rateLimit }] })).toEqual([expect.stringContaining(message)])
})
