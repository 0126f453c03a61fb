import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Agent } from 'undici'
import { expect, onTestFinished, test } from 'vitest'
import { serveShop } from '../admin/support.ts'
import { countStatuses, priceAt, storeProject } from '../store/support.ts'
import { after } from '../support/backend.ts'
import { startWeft, weft } from '../support/command.ts'
import { clientOf } from '../support/gateway.ts'
import { writeProject } from '../support/project.ts'
import { soon } from '../support/redis.ts'
import { bearer } from '../support/tokens.ts'
import { samplesAt } from '../telemetry/support.ts'

const LIMITS = { hundred: { limit: 100, per: '1h', by: 'global' }, monthly: { limit: 3, per: 'month' } }
const PID = {
  'pid.graphql': 'extend type Query { pid: Int }',
  'pid.js': 'export default { Query: { pid: () => process.pid } }',
}

async function serveWorkers(project, ...flags) {
  const served = await serveShop(project, ['--workers', '2', ...flags])
  const started = () =>
    [...served.output.stdout.matchAll(/"pid":(\d+),"msg":"worker started"/g)].map(([, pid]) => Number(pid))

  /** A client for each worker, which keeps to it by keeping its connection. */
  async function clients() {
    const byPid = new Map()
    await soon(async () => {
      const agent = new Agent({ connections: 1, keepAliveTimeout: 60_000 })
      onTestFinished(() => agent.destroy())
      async function query(query, _variables?, given = {}) {
        const headers = { 'content-type': 'application/json', ...given }
        const { body } = await agent.request({
          origin: served.url,
          path: '/graphql',
          method: 'POST',
          headers,
          body: JSON.stringify({ query }),
        })
        return body.json()
      }
      byPid.set((await query('{ pid }')).data.pid, { query })
      expect(byPid.size).toBe(2)
    })
    return [...byPid.values()]
  }
  return { ...served, started, clients }
}

async function workersProject() {
  const project = await storeProject(undefined, LIMITS)
  const config = { ...project.config, schema: ['schema.graphql', 'pid.graphql'], resolvers: 'pid.js' }
  const write = (name, text) => writeFileSync(join(project.folder, name), text)
  for (const [name, text] of Object.entries({ ...PID, 'weft.yaml': JSON.stringify(config) })) write(name, text)
  return { ...project, write }
}

function isRunning(pid) {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

test('limits, the cache, a publish and a reload hold across two workers on the embedded store', async () => {
  const project = await workersProject()
  const served = await serveWorkers(project)
  expect(served.output.stdout.match(/"pid":\d+,"msg":"listening"/g)).toEqual([
    `"pid":${served.child.pid},"msg":"listening"`,
  ])

  expect(await countStatuses(1000, () => served.get('/limited/hundred'))).toEqual({ 200: 100, 429: 900 })
  expect(await samplesAt(served.admin.url)).toMatchObject({
    'weft_requests_total{bff="mobile",route="/limited/hundred",status="200"}': 100,
    'weft_requests_total{bff="mobile",route="/limited/hundred",status="429"}': 900,
    'weft_request_duration_seconds_count{bff="mobile",route="/limited/hundred"}': 1000,
    weft_processes: 2,
  })

  const [one, other] = await served.clients()
  const ann = await bearer({ sub: 'ann' })
  project.calls.length = 0
  for (const { query } of [one, other]) expect((await query('{ cart { items } }', {}, ann)).data.cart.items).toEqual([])
  await one.query('mutation { add(item: "x") }', {}, ann)
  expect((await other.query('{ cart { items } }', {}, ann)).data.cart.items).toEqual(['x'])
  expect(project.calls).toEqual(['GET /cart', 'POST /cart', 'GET /cart'])

  expect(await priceAt(other)).toBe(0)
  await one.query('mutation { reprice(id: 1) }')
  await soon(async () => expect(await priceAt(other)).toBe(1))

  await served.admin.publish(project.service('reviews'))
  for (const { query } of [one, other]) await soon(async () => expect((await query('{ reviews }')).data).toBeDefined())

  project.write('pid.graphql', 'extend type Query { pid: Nope }')
  expect(await served.admin.call('POST', '/reload')).toMatchObject({
    status: 422,
    body: { details: { problems: [expect.stringMatching(/Nope/)] } },
  })
  project.write('pid.graphql', 'extend type Query { pid: Int, second: Int @rest(upstream: "api", path: "/ping") }')
  expect(await served.admin.call('POST', '/reload')).toMatchObject({ status: 200 })
  for (const { query } of [one, other]) expect(await query('{ second }')).toEqual({ data: { second: 1 } })

  project.write('pid.graphql', 'extend type Query { pid: Int, third: Int @rest(upstream: "api", path: "/ping") }')
  served.child.kill('SIGHUP')
  for (const { query } of [one, other])
    await soon(async () => expect(await query('{ third }')).toEqual({ data: { third: 1 } }))

  // With the last worker, `port: 0` closes, and the new one must be told.
  for (const pid of served.started()) process.kill(pid, 'SIGKILL')
  const [, url] = await served.printed(/worker ended.*"bff":"mobile","url":"([^"]+)"/s)
  expect((await clientOf(url).get('/limited/hundred')).status).toBe(429)
}, 60_000)

test('a watched mistake is told once, a dead worker is replaced, SIGTERM drains them all, and a quota survives it', async () => {
  const project = await workersProject()
  const served = await serveWorkers(project, '--watch')
  expect(await countStatuses(2, () => served.get('/limited/monthly'))).toEqual({ 200: 2 })

  project.write('pid.graphql', 'extend type Query { pid: Nope }')
  await served.printed(/was refused/, 'stderr')
  await sleep(700)
  const { stderr } = served.output
  expect(stderr.match(/was refused/g)).toHaveLength(1)
  project.write('pid.graphql', PID['pid.graphql'])
  await served.printed(/reloaded.*reloaded/s)

  const pings = 'weft_upstream_calls_total{upstream="api",outcome="success"}'
  const earlier = (await samplesAt(served.admin.url))[pings]
  for (const { query } of await served.clients()) await query('{ ping }')
  const counted = await samplesAt(served.admin.url)
  expect(counted[pings]).toBe(earlier + 2)

  const [killed] = served.started()
  process.kill(killed, 'SIGKILL')
  await served.printed(new RegExp(`"pid":${killed},"code":null,"signal":"SIGKILL","msg":"worker ended"`))
  await soon(() => expect(served.started()).toHaveLength(3))
  const clients = await served.clients()
  const later = await samplesAt(served.admin.url)
  const counts = Object.keys(counted).filter((name) => /_(total|count|sum|bucket)\b/.test(name))
  expect(counts.filter((name) => !(later[name] >= counted[name]))).toEqual([])
  expect(later).toMatchObject({ [pings]: counted[pings], weft_processes: 2 })

  project.backend.routes['/ping'] = after(500, 1)
  project.calls.length = 0
  const underWay = clients.map(({ query }) => query('{ ping }'))
  await soon(() => expect(project.calls).toHaveLength(2))
  served.child.kill('SIGTERM')
  expect(await Promise.all(underWay)).toEqual(Array(2).fill({ data: { ping: 1 } }))
  expect(await served.exited).toMatchObject({ code: 0, stderr })
  expect(served.started().filter(isRunning)).toEqual([])

  const again = await serveShop(project)
  expect(await countStatuses(3, () => again.get('/limited/monthly'))).toEqual({ 200: 1, 429: 2 })
}, 60_000)

test('a signal during the start does not wait for the workers to listen', async () => {
  const project = await workersProject()
  project.write('pid.js', 'console.log("loading"); await new Promise(() => {})')
  const command = startWeft(['serve', '--workers', '2'], { cwd: project.folder })

  await command.printed(/loading/)
  command.child.kill('SIGTERM')
  expect(await command.exited).toMatchObject({ code: 0, stderr: '' })
})

test('a mistake in the config is told once, and so is one in the count', async () => {
  const cwd = writeProject({
    'weft.yaml': { upstreams: {}, schema: 's.graphql', bffs: { web: { port: 0 } } },
    's.graphql': 'type Query { a: Nope }',
  })

  const { code, stderr } = await weft(['serve', '--workers', '3'], { cwd })
  expect([code, stderr.match(/^s.graphql:1:\d+: .*Nope/gm)?.length]).toEqual([1, 1])
  expect(await weft(['serve', '--workers', '0'], { cwd })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('from 1 to 256'),
  })
})
