import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { openShop } from '../admin/support.ts'
import { hasRedis, startRedis } from '../support/redis.ts'
import { seeded } from '../support/seeded.ts'
import { bearer } from '../support/tokens.ts'
import { replicasOf, storeProject } from './support.ts'

const step = fc.record({
  kind: fc.constantFrom('read', 'read', 'read', 'add', 'reprice', 'purge'),
  at: fc.nat(1),
  pause: fc.nat(3),
})
const steps = fc.array(step, { minLength: 5, maxLength: 15 })

const READ = '{ cart { owner items product { id seenBy } } product(id: 1) { seenBy } }'

async function expectOwnData(project, replicas) {
  // Replies are put together when a call arrives and sent later, so that reads overtake writes.
  let turn = 0
  for (const [path, answer] of Object.entries(project.backend.routes)) {
    if (typeof answer === 'function') project.backend.routes[path] = (request) => sleep(turn++ % 4, answer(request))
  }

  async function play(sub, headers, ownSteps) {
    for (const { kind, at, pause } of ownSteps) {
      const { query, admin } = replicas[at % replicas.length]
      await sleep(pause)
      if (kind === 'add') await query(`mutation { add(item: "${sub}") }`, {}, headers)
      else if (kind === 'reprice') await query('mutation { reprice(id: 1) }', {}, headers)
      else if (kind === 'purge') await admin.call('DELETE', '/cache?type=Cart')
      else {
        const cart = { owner: sub, items: project.carts[sub] ?? [], product: { id: '1', seenBy: sub } }
        const results = await Promise.all(replicas.map((one) => one.query(READ, {}, headers)))
        expect(results).toEqual(replicas.map(() => ({ data: { cart, product: { seenBy: null } } })))
      }
    }
  }
  const [ann, bob] = [await bearer({ sub: 'ann' }), await bearer({ sub: 'bob' })]
  const property = fc.asyncProperty(steps, steps, async (hers, his) => {
    await Promise.all([play('ann', ann, hers), play('bob', bob, his)])
  })
  await fc.assert(property, seeded(15))
}

const WHOLE_REPLIES = [{ cache: {} }]

test("with cache, batching and invalidation on, two users see their own writes and never each other's data", async () => {
  const project = await storeProject(undefined, {}, WHOLE_REPLIES)
  await expectOwnData(project, [await openShop(project)])
})

test.skipIf(!hasRedis)('the same holds for two replicas on Redis', async () => {
  const project = await storeProject((await startRedis()).url, {}, WHOLE_REPLIES)
  await expectOwnData(project, await replicasOf(project, 2))
})
