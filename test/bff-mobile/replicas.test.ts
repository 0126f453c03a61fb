import { expect, test } from 'vitest'
import { openShop, serveShop, shopProject } from '../admin/support.ts'
import { replicasOf, storeIs } from '../store/support.ts'
import { hang, inTurn, reply } from '../support/backend.ts'
import { hasRedis, soon, startRedis } from '../support/redis.ts'

const KEY = '8e03978e-40d5-43e8-bc93-6894a57f9324'
const ORDER = { query: 'mutation { order(input: { id: "1" }) }' }

async function order({ post }, key = KEY, body = ORDER) {
  const response = await post('/graphql', body, { headers: { 'idempotency-key': key } })
  const { data, errors: [error] = [] } = await response.json()
  const { code, details } = error?.extensions ?? {}
  return { data, code, state: details?.idempotency, isReplay: response.headers.has('idempotent-replayed') }
}

async function projectWith(answer, config = {}, more = {}) {
  const project = await shopProject({ config, ...more })
  project.backend.routes['/orders'] = answer
  return project
}

test('after a kill, a reply is replayed, and a write that was under way is not run again', async () => {
  const project = await projectWith(inTurn(true, hang), {}, { bff: { deadline: '2s' } })
  const workers = await serveShop(project, ['--workers', '2'])
  const tries = await Promise.all(Array.from({ length: 6 }, () => order(workers)))
  expect(tries.filter(({ data, isReplay }) => data && !isReplay)).toHaveLength(1)
  const cutOff = order(workers, `${KEY} 2`).catch(() => 'cut off')
  await soon(() => expect(project.backend.calls).toHaveLength(2))
  workers.child.kill('SIGKILL')
  await Promise.all([workers.exited, cutOff])

  const restarted = await openShop(project)
  expect(await order(restarted)).toMatchObject({ data: { order: true }, isReplay: true })
  await soon(async () =>
    expect(await order(restarted, `${KEY} 2`)).toMatchObject({ code: 'CONFLICT', state: 'unknown' }),
  )
  expect(project.backend.calls).toHaveLength(2)
})

test.skipIf(!hasRedis)('replicas on Redis run a write once, and Redis holds neither key nor cookie', async () => {
  const redis = await startRedis()
  const answer = reply(200, 'true', { 'set-cookie': 'session=of-the-buyer' })
  const project = await projectWith(answer, { store: redis.url }, { upstream: { returnHeaders: ['set-cookie'] } })
  const replicas = await replicasOf(project, 2)
  await Promise.all(Array.from({ length: 20 }, (_, at) => order(replicas[at % 2])))
  for (const replica of replicas) expect(await order(replica)).toMatchObject({ data: { order: true }, isReplay: true })
  expect(project.backend.calls).toHaveLength(1)

  const [place, ...others] = await redis.command('keys', '*idempotency*')
  const text = await redis.command('get', place)
  expect(others).toEqual([])
  expect(await redis.command('ttl', place)).toBeGreaterThan(86_000)
  expect(`${place} ${text} ${atob(JSON.parse(text).reply)}`).not.toMatch(new RegExp(`${KEY}|of-the-buyer`))
})

test.skipIf(!hasRedis)('a record of format 1 opens, and one of a later format blocks its key', async () => {
  const redis = await startRedis()
  const project = await projectWith(true, { store: redis.url })
  const gateway = await openShop(project)
  const place = 'weft:v1:expiring:idempotency/SOgoGx6QAmWDU6XF0ratiqbua7Gg8sFM0nakGS3NmCI'
  const sample = {
    format: 1,
    request: '1zpn094wTZoTRV9Op2l4jFBt9EjaL6prfFpxDj8JlRs',
    state: 'done',
    reply:
      'c0pc6+sgcvLmKW4793dbFKpLbdQY3bn1TF6pj6jysqyhw7JAMfmxyTt8VyigHciDZB3mhguEaNAjKGNTcgIA3GanROZF1srvTtwDiuKQ5SuKHUchz5PbF3xXt5Q8Nlw1Br94mwL9EbYynOe+UUT73kqv+1HULNKkgsvIgZOK6ovdXwVhE3wg2mrI1HkUl1u7q/B6N0ozt2+fPJNb1GZv//bB9puYhaSLEGBqTl+mQZ8hFH6araViiGUCfOLlUMBz/95C9OyCTpd2nQYgeg3B33Sz',
  }
  await redis.command('set', place, JSON.stringify(sample))
  const response = await gateway.post('/graphql', ORDER, { headers: { 'idempotency-key': KEY } })
  expect([await response.json(), response.headers.getSetCookie()]).toEqual([
    { data: { order: true } },
    ['session=of-the-buyer'],
  ])

  await redis.command('set', place, JSON.stringify({ format: 2 }))
  expect(await order(gateway)).toMatchObject({ code: 'CONFLICT', state: 'unknown' })
  expect(project.backend.calls).toEqual([])
})

test.skipIf(!hasRedis)(
  'while Redis is frozen, no write with a key begins, and what was owed is stored later',
  async () => {
    const redis = await startRedis()
    const project = await projectWith(
      inTurn(() => redis.freeze(), true),
      { store: redis.url },
    )
    const [one, other] = await replicasOf(project, 2)
    expect(await order(one)).toMatchObject({ data: { order: true } })
    expect(await order(one, `${KEY} 2`)).toMatchObject({ code: 'STORE_UNAVAILABLE' })
    expect(await order(one, KEY, { query: '{ product { id } }' })).toMatchObject({ data: { product: { id: '1' } } })
    redis.thaw()
    await storeIs('up', one, other)
    await soon(async () => expect(await order(other)).toMatchObject({ data: { order: true }, isReplay: true }))

    // This claim reaches Redis, and takes effect after its request has been refused.
    redis.freeze()
    expect(await order(other, `${KEY} 2`)).toMatchObject({ code: 'STORE_UNAVAILABLE' })
    redis.thaw()
    await soon(async () =>
      expect(await order(one, `${KEY} 2`)).toMatchObject({ data: { order: true }, isReplay: false }),
    )
    expect(project.backend.calls.filter((call) => call === 'POST /orders')).toHaveLength(2)
  },
)
