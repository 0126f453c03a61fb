import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { openShop } from '../admin/support.ts'
import { hang } from '../support/backend.ts'
import { hasRedis, soon, startCluster, startRedis, startSentinel } from '../support/redis.ts'
import { bearer } from '../support/tokens.ts'
import { countStatuses, priceAt, replicasOf, storeIs, storeProject } from './support.ts'

const LIMITS = {
  wide: { limit: 1_000_000, per: '1h' },
  busy: { limit: 1000, algorithm: 'concurrent' },
  single: { limit: 1, algorithm: 'concurrent' },
  five: { limit: 5, per: '1h' },
  strict: { limit: 1000, per: '1h', onStoreDown: 'deny' },
}

/** A few users read and write on every replica until this is stopped, which gives whatever went wrong. */
function underLoad(replicas) {
  const wrong = []
  let rounds = 2000
  const users = ['ann', 'bob', 'cy'].map(async (sub) => {
    const headers = await bearer({ sub })
    while (rounds-- > 0) {
      const { get, query } = replicas[Math.abs(rounds) % replicas.length]
      const result = await query('{ cart { owner product { id } } product(id: 9) { id } }', {}, headers)
      if (result.errors || result.data.cart.owner !== sub) wrong.push(result)
      const written = await query('mutation { add(item: "x") }', {}, headers)
      if (written.errors) wrong.push(written)
      for (const name of ['wide', 'busy']) {
        const counts = await countStatuses(1, () => get(`/limited/${name}`, { headers }))
        if (!counts[200]) wrong.push(counts)
      }
      await sleep(20)
    }
  })
  return async () => {
    rounds = 0
    await Promise.all(users)
    return wrong
  }
}

async function expectSharedLimit(replicas, sub) {
  const headers = await bearer({ sub })
  const counts = await countStatuses(12, (at) => replicas[at % replicas.length].get('/limited/five', { headers }))
  expect(counts).toEqual({ 200: 5, 429: 7 })
}

/** The nodes that a gateway does not ask for news, and so may have no command under way on. */
async function withoutSharedKeys(nodes) {
  const keys = ['weft:v1:log:invalidations', 'weft:{records}:meta']
  const holdsOne = ({ command }) =>
    Promise.any(keys.map((key) => command('exists', key))).then(
      () => true,
      () => false,
    )
  const holding = await Promise.all(nodes.map(holdsOne))
  return nodes.filter((_, at) => !holding[at])
}

describe.skipIf(!hasRedis)('when Redis fails', () => {
  test('stopped, started and frozen under load, no request fails, it is found again, and every key has an expiry', async () => {
    const redis = await startRedis()
    const replicas = await replicasOf(await storeProject(redis.url, LIMITS), 2)
    const stopLoad = underLoad(replicas)

    for (const [fail, mend] of [
      [redis.stop, redis.restart],
      [redis.freeze, redis.thaw],
    ]) {
      await sleep(100)
      await fail()
      await storeIs('down', ...replicas)
      await sleep(200)
      await mend()
      await storeIs('up', ...replicas)
    }
    await sleep(100)
    expect(await stopLoad()).toEqual([])
    await expectSharedLimit(replicas, 'after')

    const keys = await redis.command('keys', '*')
    expect(new Set(keys.map((key) => key.split(':')[2]))).toEqual(new Set(['limit', 'cache', 'log']))
    for (const key of keys) expect([key, await redis.command('pttl', key)]).not.toEqual([key, -1])
    expect(
      replicas[0].logs
        .filter(({ msg }) => /^store (down|back)/.test(msg))
        .map(({ msg }) => msg)
        .slice(0, 2),
    ).toEqual(['store down', 'store back'])
  })

  test('failed over by Sentinel under load, no request fails, and the new master is used', async () => {
    const { master, replica, store } = await startSentinel()
    const replicas = await replicasOf(await storeProject(store, LIMITS), 2)
    await expectSharedLimit(replicas, 'before')
    const stopLoad = underLoad(replicas)

    await master.stop()
    await storeIs('down', ...replicas)
    await storeIs('up', ...replicas)
    expect(await stopLoad()).toEqual([])
    await expectSharedLimit(replicas, 'after')
    expect(await replica.command('keys', '*limit*after*')).toHaveLength(1)
  })

  test('a cluster that drops its scripts or an idle connection stays up, and no request fails with a node frozen', async () => {
    const { nodes, store } = await startCluster()
    const replicas = await replicasOf(await storeProject(store, LIMITS), 2)
    const others = await withoutSharedKeys(nodes)
    for (const sub of ['a', 'b', 'c', 'd', 'e', 'f']) {
      for (const { command } of nodes) await command('script', 'flush')
      for (const { command } of others) await command('client', 'kill', 'type', 'normal')
      await expectSharedLimit(replicas, sub)
    }
    expect(replicas.flatMap(({ logs }) => logs).filter(({ msg }) => msg === 'store down')).toEqual([])
    const stopLoad = underLoad(replicas)

    nodes[1].freeze()
    await storeIs('down', ...replicas)
    nodes[1].thaw()
    await storeIs('up', ...replicas)
    expect(await stopLoad()).toEqual([])
    await expectSharedLimit(replicas, 'after')
  })

  test('limits count locally, the cache works from memory, and what cannot do without it is refused', async () => {
    const redis = await startRedis()
    const project = await storeProject(redis.url, LIMITS)
    const gateway = await openShop(project)
    const ann = await bearer({ sub: 'ann' })
    redis.freeze()

    await expectSharedLimit([gateway], 'ann')
    project.calls.length = 0
    for (const query of ['{ cart { items } }', '{ cart { items } }', 'mutation { add(item: "x") }'])
      await gateway.query(query, {}, ann)
    expect((await gateway.query('{ cart { items } }', {}, ann)).data.cart.items).toEqual(['x'])
    expect(project.calls).toEqual(['GET /cart', 'POST /cart', 'GET /cart'])

    const strict = await gateway.get('/limited/strict')
    const refusals = [
      { status: strict.status, body: await strict.json() },
      await gateway.admin.put(project.service('reviews')),
      await gateway.admin.call('DELETE', '/cache'),
    ]
    expect(refusals).toMatchObject(Array(3).fill({ status: 503, body: { code: 'STORE_UNAVAILABLE' } }))
    expect((await gateway.get('/readyz')).status).toBe(200)
  })

  test('an invalidation during an outage is sent once it is over', async () => {
    const redis = await startRedis()
    const [one, other] = await replicasOf(await storeProject(redis.url), 2)
    expect(await priceAt(other)).toBe(0)
    await soon(async () => expect(await redis.command('keys', '*cache*')).toHaveLength(1))

    redis.freeze()
    await storeIs('down', one, other)
    await one.query('mutation { reprice(id: 1) }')
    expect([await priceAt(one), await priceAt(other)]).toEqual([1, 0])
    redis.thaw()
    await storeIs('up', one, other)
    await soon(async () => expect([await priceAt(one), await priceAt(other)]).toEqual([1, 1]))
  })

  test('a request that ends during an outage does not count as under way after it', async () => {
    const redis = await startRedis()
    const project = await storeProject(redis.url, LIMITS)
    const gateway = await openShop(project)
    const client = new AbortController()
    project.backend.routes['*'] = hang
    const underWay = gateway.get('/limited/single', client).catch(() => undefined)
    await soon(() => expect(project.calls).toHaveLength(1))

    redis.freeze()
    await storeIs('down', gateway)
    client.abort()
    await underWay
    await soon(() => expect(project.backend.requests[0].wasCancelled).toBe(true))
    redis.thaw()
    await storeIs('up', gateway)
    project.backend.routes['*'] = 1
    expect((await gateway.get('/limited/single')).status).toBe(200)
  })

  test.each([
    ['full', 'OOM', ['config', 'set', 'maxmemory', 1], ['config', 'set', 'maxmemory', 0]],
    ['a replica', 'READONLY', ['replicaof'], ['replicaof', 'no', 'one']],
  ])('one that is %s is down until it takes writes again', async (_, cause, fail, mend) => {
    const redis = await startRedis()
    const gateway = await openShop(await storeProject(redis.url, LIMITS))
    await redis.command(...fail, ...(cause === 'READONLY' ? ['127.0.0.1', redis.port] : []))

    await expectSharedLimit([gateway], 'ann')
    await sleep(450)
    expect(gateway.logs.find(({ msg }) => msg === 'store down').cause).toContain(cause)
    expect(gateway.logs.map(({ msg }) => msg)).not.toContain('store back')
    await redis.command(...mend)
    await storeIs('up', gateway)
  })

  test('a gateway starts without it, and a Redis that has lost the published services gets them back', async () => {
    const redis = await startRedis()
    const project = await storeProject(redis.url)
    const first = await openShop(project)
    await first.admin.publish(project.service('reviews'))
    await redis.stop()

    const second = await openShop(project)
    expect(await second.query('{ ping }')).toEqual({ data: { ping: 1 } })
    await redis.restart()
    await soon(async () => expect(await second.query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } }))
    expect(await first.query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } })
  })
})
