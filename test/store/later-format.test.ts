import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { embeddedStore } from '../../src/store/embedded-store.ts'
import { openShop } from '../admin/support.ts'
import { writeProject } from '../support/project.ts'
import { hasRedis, soon, startRedis } from '../support/redis.ts'
import { storeProject } from './support.ts'

const LATER = /format 2, from a later release/

test('an open LMDB store that gets a later format is written no more', async () => {
  const folder = join(writeProject(), 'store')
  const store = embeddedStore(folder)
  onTestFinished(() => store.close())
  await store.records.write(new Map(Object.entries({ format: 2, 'quota/1/over': 1 })))
  const bytes = readFileSync(join(folder, 'data.mdb'))

  await expect(store.records.write(new Map([['consumer/1', {}]]))).rejects.toThrow(LATER)
  await expect(store.expiring.set('login/1', { text: 'a', lifeMs: 1000 })).rejects.toThrow(LATER)
  const quota = { algorithm: 'quota', limit: 5, endsAt: Date.now() + 1000 }
  expect(await store.limits.take('ann', quota, 1)).toMatchObject({ allowed: true, isLocal: true })
  await store.close()
  expect(readFileSync(join(folder, 'data.mdb')).equals(bytes)).toBe(true)
})

test.skipIf(!hasRedis)('a Redis in a later format gains no key, from a start or from a running gateway', async () => {
  const redis = await startRedis()
  const project = await storeProject({ url: redis.url }, { quota: { limit: 5, per: 'month' } })
  const { admin, get, post } = await openShop(project)
  await redis.command('hset', 'weft:{records}:meta', 'format', 2)
  await soon(async () => expect((await admin.call('POST', '/consumers', { username: 'a' })).body.detail).toMatch(LATER))
  await redis.command('del', 'weft:v1:log:invalidations')

  await expect(openShop(project)).rejects.toThrow(LATER)
  const write = await post('/limited/quota', {}, { headers: { 'idempotency-key': 'k'.repeat(16) } })
  expect([write.status, (await write.json()).detail]).toEqual([503, expect.stringMatching(LATER)])
  expect((await get('/limited/quota')).status).toBe(200)
  expect(project.calls).toEqual(['GET /limited/quota'])
  expect(await redis.command('keys', '*')).toEqual(['weft:{records}:meta'])
})
