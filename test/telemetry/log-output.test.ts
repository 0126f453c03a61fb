import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { start, startWeft, WEFT } from '../support/command.ts'
import { freePorts } from '../support/ports.ts'
import { writeProject } from '../support/project.ts'
import { soon } from '../support/redis.ts'

const serve = (cwd) => startWeft(['serve'], { cwd })

/** Has a gateway log far more than a pipe holds, and then ends it. */
async function logMuch(begin, spoil?) {
  const [port] = await freePorts(1)
  const served = begin(writeProject({ 'weft.yaml': { upstreams: {}, bffs: { web: { port } } } }))
  spoil?.(served.child.stdout)
  const ask = async () => (await fetch(`http://127.0.0.1:${port}/${'a'.repeat(500)}`)).text()
  await soon(ask)
  for (let round = 0; round < 60; round++) await Promise.all(Array.from({ length: 10 }, ask))
  served.child.kill('SIGTERM')
  return served
}

test('a reader that has gone is told of once, and fails no request and no exit', async () => {
  const { exited } = await logMuch(serve, (stdout) => stdout.destroy())
  expect(await exited).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Cannot write the log .*\n$/) })
})

test.skipIf(!existsSync('/dev/full'))('nor does a full disk', async () => {
  const toFullDisk = (cwd) => start('sh', ['-c', 'exec "$0" "$1" serve > /dev/full', process.execPath, WEFT], { cwd })
  const { exited } = await logMuch(toFullDisk)
  expect(await exited).toMatchObject({ code: 0, stderr: 'Cannot write the log to standard output: ENOSPC.\n' })
})

test('a reader that has stopped does not keep the gateway from ending', async () => {
  const { child } = await logMuch(serve, (stdout) => stdout.pause())
  expect(await once(child, 'exit')).toEqual([0, null])
})

test('a reader that is behind at the end gets every line', async () => {
  const { child, exited } = await logMuch(serve, (stdout) => stdout.pause())
  child.stdout.resume()
  expect((await exited).stdout.match(/^{.*"msg":"request"}$/gm)).toHaveLength(601)
})
