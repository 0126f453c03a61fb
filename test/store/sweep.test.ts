import { expect, onTestFinished, test, vi } from 'vitest'
import { lmdbExpiring } from '../../src/store/lmdb-expiring.ts'
import { LmdbRecords } from '../../src/store/lmdb-records.ts'
import { start } from '../support/command.ts'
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

test.skipIf(process.platform === 'win32')(
  'a disk that is full fails the write with its cause, and not the process',
  async () => {
    const code = `import { createJiti } from 'jiti'
    const { LmdbRecords } = await createJiti(process.cwd() + '/', { fsCache: false }).import('./src/store/lmdb-records.ts')
    const records = new LmdbRecords(${JSON.stringify(writeProject())})
    const write = (text) => records.write(new Map([['a/b', text]])).catch((error) => error.message)
    console.log(JSON.stringify([await write('x'), await write('x'.repeat(2e6)), await write('y'), await records.get('a/b')]))
    await records.close()`
    const limited = ['-c', 'ulimit -f 1000 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', code]
    const { code: exitCode, stdout, stderr } = await start('sh', limited).exited

    expect(exitCode, stderr).toBe(0)
    expect(JSON.parse(stdout)).toEqual([
      true,
      expect.stringMatching(/^The store cannot be written: (?!Commit failed)/),
      true,
      'y',
    ])
  },
)
