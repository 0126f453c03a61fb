import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { openShop, serveShop } from '../admin/support.ts'
import { hasOpenssl, makeCertificates } from '../support/certificates.ts'
import { weft } from '../support/command.ts'
import { freePorts } from '../support/ports.ts'
import { writeProject } from '../support/project.ts'
import { hasRedis, soon, startCluster, startRedis } from '../support/redis.ts'
import { bearer } from '../support/tokens.ts'
import { countStatuses, priceAt, replicasOf, storeIs, storeProject } from './support.ts'

const HUNDRED = { hundred: { limit: 100, per: '1h', by: 'global' } }

describe.skipIf(!hasRedis)('replicas on Redis', () => {
  test.each([
    ['one server', async () => (await startRedis()).url],
    ['a cluster of three', async () => (await startCluster()).store],
  ])('of 1,000 requests at once to three gateways on %s, a limit of 100 lets exactly 100 pass', async (_, storeOf) => {
    const project = await storeProject(await storeOf(), HUNDRED)
    const replicas = await replicasOf(project, 3)

    expect(await countStatuses(1000, (at) => replicas[at % 3].get('/limited/hundred'))).toEqual({ 200: 100, 429: 900 })
    expect(project.calls).toHaveLength(100)
  })

  test('what one has fetched serves the other, and a batch fetches only its misses', async () => {
    const redis = await startRedis()
    const project = await storeProject(redis.url)
    const [one, other] = await replicasOf(project, 2)
    await priceAt(one, '1')
    await soon(async () => expect(await redis.command('keys', '*cache*')).toHaveLength(1))
    await redis.command('config', 'resetstat')

    const three = '{ a: product(id: 1) { id } b: product(id: 2) { id } c: product(id: 3) { id } }'
    expect((await other.query(three)).data).toEqual({ a: { id: '1' }, b: { id: '2' }, c: { id: '3' } })
    await other.query(three)
    expect(project.calls).toEqual(['GET /products?id=1', 'GET /products?id=2&id=3'])
    expect(await redis.command('info', 'commandstats')).toMatch(/cmdstat_mget:calls=1,/)
  })

  test('a user reads their own write at once, on any replica', async () => {
    const project = await storeProject((await startRedis()).url)
    const replicas = await replicasOf(project, 2)
    const ann = await bearer({ sub: 'ann' })

    for (let count = 1; count <= 10; count++) {
      const [writer, reader] = count % 2 ? replicas : replicas.toReversed()
      await writer.query('mutation { add(item: "x") }', {}, ann)
      for (const { query } of [reader, reader, writer]) {
        expect((await query('{ cart { items } }', {}, ann)).data.cart.items).toHaveLength(count)
      }
    }
    expect(project.calls.filter((call) => call === 'GET /cart')).toHaveLength(10)
  })

  test('an invalidation and a purge reach the memory of the other replica', async () => {
    const project = await storeProject((await startRedis()).url)
    const [one, other] = await replicasOf(project, 2)
    expect([await priceAt(other, '1'), await priceAt(other, '2')]).toEqual([0, 0])

    project.prices[2] = 7
    await one.query('mutation { reprice(id: 1) }')
    await soon(async () => expect(await priceAt(other, '1')).toBe(1))
    expect(await priceAt(other, '2')).toBe(0)

    expect(await one.admin.call('DELETE', '/cache?type=Product&id=2')).toMatchObject({ status: 200 })
    await soon(async () => expect(await priceAt(other, '2')).toBe(7))
  })

  test('a publish and a removal reach the others, and one that starts later', async () => {
    const project = await storeProject((await startRedis()).url)
    const [one, other] = await replicasOf(project, 2)

    await one.admin.publish(project.service('reviews'))
    await soon(async () => expect(await other.query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } }))
    expect(await (await openShop(project)).query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } })

    await other.admin.call('DELETE', '/services/reviews')
    await soon(async () => expect((await one.query('{ reviews }')).data).toBeUndefined())
  })

  test('of two publishes at once on two replicas, the second is judged against the first', async () => {
    const project = await storeProject((await startRedis()).url)
    const [one, other] = await replicasOf(project, 2)
    const claiming = (name) =>
      project.service(name, { sdl: `type Query { mine: Int @rest(upstream: "${name}", path: "/") }` })

    const clashing = await Promise.all([one.admin.put(claiming('a')), other.admin.put(claiming('b'))])
    expect(clashing.map(({ status }) => status < 300).sort()).toEqual([false, true])
    await Promise.all([one.admin.publish(project.service('c')), other.admin.publish(project.service('d'))])
    for (const { query } of [one, other])
      await soon(async () => expect((await query('{ c d }')).data).toEqual({ c: '/c', d: '/d' }))
  })

  test('keys have the prefix, gateways with another share nothing, and a later format is refused', async () => {
    const redis = await startRedis()
    const limits = { one: { limit: 1, per: 'month' } }
    const [blue, green] = await Promise.all(
      ['blue', 'green'].map((prefix) => storeProject({ url: redis.url, prefix }, limits)),
    )
    const gateways = [await openShop(blue), await openShop(green)]
    await gateways[0].admin.publish(blue.service('reviews'))

    for (const { get } of gateways) expect((await get('/limited/one')).status).toBe(200)
    expect((await gateways[1].admin.call('GET', '/services/reviews')).status).toBe(404)
    for (const key of await redis.command('keys', '*')) expect(key).toMatch(/^(blue|green):(v1|\{records\}):/)

    await redis.command('hset', 'blue:{records}:meta', 'format', 2)
    await expect(openShop(blue)).rejects.toThrow(/weft.yaml:\d+:\d+: .*format 2, from a later release/)
  })

  test.skipIf(!hasOpenssl)('TLS and a password work, and a certificate that is not trusted does not', async () => {
    const { ca, server } = makeCertificates()
    const [port] = await freePorts(1)
    const settings = [
      `tls-port ${port}`,
      'tls-cert-file cert.pem',
      'tls-key-file key.pem',
      'tls-auth-clients no',
      'requirepass p@ss/word',
    ]
    await startRedis(settings, { files: { 'cert.pem': server.cert, 'key.pem': server.key } })
    const project = await storeProject(`rediss://:p%40ss%2Fword@127.0.0.1:${port}/2`)

    const [trusting, wary] = await Promise.all([
      serveShop(project, [], { NODE_EXTRA_CA_CERTS: join(writeProject({ 'ca.pem': ca }), 'ca.pem') }),
      serveShop(project),
    ])
    await storeIs('up', trusting)
    await storeIs('down', wary)
    expect(wary.output.stdout).toMatch(/"cause":"[^"]*certificate[^"]*","msg":"store down"/)
    expect(JSON.stringify([trusting.output, wary.output])).not.toMatch(/p%40ss|p@ss/)
  })

  test('weft check does not connect', async () => {
    const redis = await startRedis()
    const { folder } = await storeProject(redis.url)
    expect(await weft(['check'], { cwd: folder })).toMatchObject({ code: 0 })
    expect(await redis.command('info', 'stats')).toContain('total_connections_received:1\r')
  })
})
