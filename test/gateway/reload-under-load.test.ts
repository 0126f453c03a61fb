import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test, vi } from 'vitest'
import { from, SHOP_SDL, serveShop, shopProject } from '../admin/support.ts'
import { writeFiles } from '../support/project.ts'
import { federation2, startSubgraph } from '../support/subgraph.ts'

const CHANGES = 24
const PROBE = fileURLToPath(new URL('heap-probe.cjs', import.meta.url))
/** Each load of the resolvers holds this much, so that a generation which is kept stands out from all noise. */
const BALLAST = 4 * 2 ** 20

test('reloads and publishes under load lose no request, and old generations are let go', async () => {
  const stars = await startSubgraph(
    federation2('type Product @key(fields: "id") { id: ID!, stars: Int }', { Product: { stars: () => 5 } }),
  )
  const resolvers = (round) => `const ballast = new Array(${BALLAST / 8}).fill(${round})
    export default { Product: { word: (): string => ballast ? "fine" : "" } }`
  const project = await shopProject({
    config: { upstreams: { stars: stars.upstream }, resolvers: 'resolvers.ts', log: { access: false } },
    bff: { routes: [{ path: '/card', operation: 'card.graphql' }] },
    files: {
      'schema.graphql': `${SHOP_SDL} extend type Product { word: String }`,
      'resolvers.ts': resolvers(0),
      'card.graphql': '{ product { name stars word } reviews }',
    },
  })
  const reviews = (round) =>
    project.service('reviews', {
      upstreams: { reviews: { rest: project.backend.url, headers: { 'x-round': `${round}` } } },
      sdl: `type Query { reviews: String ${from('reviews')}, round${round}: Int ${from('reviews')} }`,
    })
  const shop = await serveShop(project, [], { NODE_OPTIONS: `--expose-gc --require "${PROBE}"` })
  await shop.admin.publish(reviews(0))

  let isLoading = true
  let answered = 0
  onTestFinished(() => {
    isLoading = false
  })
  const answers = new Map()
  const asks = [
    async () => (await shop.get('/card')).json(),
    async () => (await shop.query('{ product { name stars word } reviews }')).data,
  ]
  const clients = [...asks, ...asks].map(async (ask) => {
    while (isLoading) {
      const answer = JSON.stringify(await ask().catch(String))
      answers.set(answer, (answers.get(answer) ?? 0) + 1)
      answered++
    }
  })

  const heaps = []
  for (let round = 1; round <= CHANGES; round++) {
    const enough = answered + 12
    await vi.waitUntil(() => answered >= enough, { interval: 5, timeout: 10_000 })
    if (round % 2) await shop.admin.publish(reviews(round))
    else {
      writeFiles(project.folder, { 'resolvers.ts': resolvers(round) })
      expect((await shop.admin.call('POST', '/reload')).status).toBe(200)
    }
    if (round % (CHANGES / 2) > 0) continue
    shop.child.kill('SIGUSR2')
    const [, usage] = await shop.printed(new RegExp(`reading ${heaps.length + 1}: (.*)\n`), 'stderr')
    heaps.push(JSON.parse(usage).heapUsed)
  }
  isLoading = false
  await Promise.all(clients)

  expect([...answers.keys()]).toEqual(['{"product":{"name":"Lamp","stars":5,"word":"fine"},"reviews":"/any"}'])
  expect(heaps[1] - heaps[0]).toBeLessThan(3 * BALLAST)
})
