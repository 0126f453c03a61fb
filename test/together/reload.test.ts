import { expect, test } from 'vitest'
import { proxyFor } from '../proxy/support.ts'
import { eventually } from '../streams/clients.ts'
import { hang } from '../support/backend.ts'
import { writeFiles } from '../support/project.ts'
import { hasRedis, startRedis } from '../support/redis.ts'

test.skipIf(!hasRedis)(
  'on Redis, reloads keep the leases of open streams, the keys of running writes, and the connections',
  async () => {
    const redis = await startRedis()
    let finishWrite
    const { send, open, gateway, folder, config, calls } = await proxyFor(
      {
        '/events': (_request, response) =>
          hang(response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n')),
        '/write': () =>
          new Promise((resolve) => {
            finishWrite = resolve
          }),
        '/ping': 1,
      },
      [{ rateLimit: { limit: 2, algorithm: 'concurrent' } }],
      { config: { store: redis.url, log: { level: 'warn' } } },
    )
    const clients = async () => /connected_clients:(\d+)/.exec(await redis.command('info', 'clients'))[1]
    const order = () => send('/write', { body: {}, headers: { 'idempotency-key': 'a key that is long enough' } })
    const statusOfPing = async () => (await send('/ping')).status

    const events = open('/events')
    events.outgoing.end()
    await events.response
    const first = order()
    await eventually(() => calls).toContain('POST /write')
    const connected = await clients()

    for (let round = 1; round <= 3; round++) {
      writeFiles(folder, { 'weft.yaml': { ...config, limits: { calls: round } } })
      await gateway.reload()
    }

    expect(await statusOfPing()).toBe(429)
    events.outgoing.destroy()
    await eventually(statusOfPing).toBe(200)
    expect((await order()).status).toBe(409)
    finishWrite({ id: 7 })
    expect((await first).json()).toEqual({ id: 7 })
    expect(await order()).toMatchObject({ text: '{"id":7}', headers: { 'idempotent-replayed': 'true' } })
    expect(calls.filter((call) => call === 'POST /write')).toHaveLength(1)
    expect(await clients()).toBe(connected)
  },
)
