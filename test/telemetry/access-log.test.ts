import { stripVTControlCharacters } from 'node:util'
import { expect, test } from 'vitest'
import { forTerminal } from '../../src/telemetry/terminal.ts'
import { hang, reply } from '../support/backend.ts'
import { start, WEFT } from '../support/command.ts'
import { findProgram } from '../support/programs.js'
import { writeProject } from '../support/project.ts'
import { AUTH, bearer } from '../support/tokens.ts'
import { HOME, watched } from './support.ts'

const linesOf = (logs) => logs.filter(({ msg }) => msg === 'request')

test('a line has the caller, the operation, and the calls that failed and why', async () => {
  const { query, logs, tipsBackend } = await watched({ pipeline: [AUTH], routes: { '/orders': reply(503) } })
  await tipsBackend.stop()
  await query(HOME, {}, { ...(await bearer({ sub: 'ann' })), 'x-request-id': 'mine' })

  expect(linesOf(logs)).toMatchObject([
    {
      requestId: 'mine',
      status: 200,
      kind: 'user',
      sub: 'ann',
      operation: 'Home',
      calls: 3,
      errors: ['UPSTREAM_ERROR'],
      degraded: { fallback: 1 },
      failedCalls: [
        { upstream: 'api', for: 'Query.orders', outcome: 'error', why: 'status 503', attempts: 3 },
        {
          upstream: 'tips',
          for: 'Query.tip',
          outcome: 'unreachable',
          why: 'cannot be reached (ECONNREFUSED)',
          attempts: 1,
        },
      ],
    },
  ])
})

test('there is one line also when the client hangs up or the backend crashes, before or during the reply', async () => {
  const streams = []
  const begin = (_, response) => streams.push(response.writeHead(200)) && response.write('part')
  const { get, logs, calls } = await watched({
    routes: { '/api/hang': hang, '/api/crash': (_, response) => response.destroy(), '/api/stream': begin },
  })
  const leaving = new AbortController()
  get('/api/hang', { signal: leaving.signal }).catch(() => {})
  await expect.poll(() => calls).toHaveLength(1)
  leaving.abort()
  await expect.poll(() => linesOf(logs)).toHaveLength(1)
  await get('/api/crash')

  const ends = [(response) => response.body.cancel(), () => streams.at(-1).destroy(), () => streams.at(-1).end()]
  for (const [at, end] of ends.entries()) {
    await end(await get('/api/stream'))
    await expect.poll(() => linesOf(logs)).toHaveLength(3 + at)
  }
  expect(linesOf(logs).map(({ status, cutOff, failedCalls }) => [status, cutOff ?? failedCalls?.[0].outcome])).toEqual([
    [499, undefined],
    [503, 'unreachable'],
    [200, 'client left'],
    [200, 'broke off'],
    [200, undefined],
  ])
})

test("on a terminal, a client's text cannot move the cursor", () => {
  const line = {
    level: 'info',
    time: new Date().toISOString(),
    msg: 'request',
    bff: 'web',
    method: 'GET',
    path: '/a\u009b2J',
    status: 502,
    ms: 3,
    sub: 'a\u001b[0m\nb\u202e',
  }
  expect(forTerminal(JSON.stringify(line), false).slice(9)).toBe(
    'info  502 web GET /a\\u009b2J 3 ms sub="a\\u001b[0m\\nb\\u202e"\n',
  )
})

test.skipIf(!findProgram('bsdutils') || process.platform !== 'linux')(
  'weft serve writes readable, coloured lines to a terminal',
  async () => {
    const cwd = writeProject({ 'weft.yaml': { upstreams: {}, bffs: { web: { port: 0 } } } })
    const env = { TERM: 'xterm', CI: undefined, NO_COLOR: undefined, FORCE_COLOR: undefined }
    const { printed, output, child, exited } = start(
      findProgram('bsdutils'),
      ['-qec', `exec '${process.execPath}' '${WEFT}' serve`, '/dev/null'],
      { cwd, env },
    )
    await fetch(`${(await printed(/http:[\d/.:]+/))[0]}/lost`)
    await printed(/\/lost.*\r\n/)
    child.stdin.write('\u0003')
    await exited

    expect(output.stdout).toContain('\u001b[33m404')
    expect(stripVTControlCharacters(output.stdout)).toMatch(
      /^\d\d:\d\d:\d\d info {2}404 web GET \/lost [\d.]+ ms requestId=/m,
    )
  },
)
