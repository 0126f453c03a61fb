import { expect, onTestFinished, test, vi } from 'vitest'
import { lmdbExpiring } from '../../src/store/lmdb-expiring.ts'
import { LmdbRecords } from '../../src/store/lmdb-records.ts'
import { writeProject } from '../support/project.ts'

function open() {
  const records = new LmdbRecords(writeProject())
  onTestFinished(() => records.close())
  onTestFinished(() => vi.useRealTimers())
  vi.setSystemTime(Date.now())
  const pass = (ms) => vi.setSystemTime(Date.now() + ms)
  const onDisk = async () => [...(await records.list('expiring')).keys()]
  return { records, expiring: lmdbExpiring(records), pass, onDisk }
}

test('writes remove the records that have expired, some at a time, and leave nothing of them', async () => {
  const { records, expiring, pass, onDisk } = open()
  await Promise.all(Array.from({ length: 30 }, (_, at) => expiring.set(`old/${at}`, { text: 'x', lifeMs: 1000 })))
  await expiring.set('old/0', { text: 'renewed', lifeMs: 60_000 })
  pass(2000)

  await expiring.set('new/a', { text: 'x', lifeMs: 60_000 })
  expect(await onDisk()).toHaveLength(11)
  await expiring.set('new/a', { text: null })
  expect(await onDisk()).toEqual(['old/0'])
  expect(await expiring.get('old/0')).toBe('renewed')

  await expiring.set('old/0', { text: null })
  expect([(await records.list('expiry')).size, await records.get('meta/expiringSize')]).toEqual([0, 0])
})

test('a full store refuses more, lets a record be replaced, and has room again once one has expired', async () => {
  const { records, expiring, pass } = open()
  const record = { text: 'x', lifeMs: 1000 }
  await expiring.set('login/a', record)
  await records.write(new Map([['meta/expiringSize', 2 ** 31]]))

  await expect(expiring.set('login/b', record)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
  expect(await expiring.set('login/a', { ...record, text: 'y' })).toBe(true)
  pass(2000)
  expect(await expiring.set('login/b', record)).toBe(true)
})
