import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { SignJWT } from 'jose'
import { startBackends } from './backends.js'
import { faultsFor } from './faults.js'
import { Gateway, Redis } from './processes.js'
import { Counts, checkLevel, Findings, report, seededRandom } from './results.js'
import { Orders } from './shop.js'
import { User } from './user.js'

const USERS = 40
const THINKING_MS = 150
const CALM_MS = 2000
/** A restart empties a gateway's memory, so the rest of the run has none, and shows whether that levels off. */
const SHARE_WITH_RESTARTS = 0.4

const { values } = parseArgs({
  options: { minutes: { type: 'string', default: '10' }, seed: { type: 'string', default: '1' } },
})
const duration = Number(values.minutes) * 60_000
if (!(duration > 0)) throw new Error('usage: npm run soak -- [--minutes 10] [--seed 1]')

const folder = mkdtempSync(join(tmpdir(), 'weft-soak-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

const [findings, counts, faultCounts, orders] = [new Findings(), new Counts(), new Counts(), new Orders()]
const random = seededRandom(Number(values.seed))
const backends = await startBackends(orders, random)
const redis = new Redis(folder, findings)
await redis.start()

const urls = Object.entries(backends).map(([name, { url }]) => [`${name}_URL`, url])
const env = {
  ...Object.fromEntries(urls),
  REDIS_URL: `redis://127.0.0.1:${redis.port}`,
  SECRET: randomBytes(32).toString('hex'),
}
const gateways = ['A', 'B'].map((name) => new Gateway(`gateway ${name}`, env, findings))
await Promise.all(gateways.map((gateway) => gateway.start()))

/** One user in four has an API key, and the others a token. */
async function credentialsOf(sub, at) {
  if (at % 4 === 0) {
    await gateways[0].admin('POST', '/consumers', { username: sub })
    return { apikey: (await gateways[0].admin('POST', `/consumers/${sub}/keys`)).key }
  }
  const token = new SignJWT({ sub }).setProtectedHeader({ alg: 'HS256' }).setExpirationTime('1d')
  return { authorization: `Bearer ${await token.sign(Buffer.from(env.SECRET))}` }
}

const startedAt = Date.now()
const progress = () => (Date.now() - startedAt) / duration

async function live(_, at) {
  const name = `user-${at}`
  const user = new User(name, await credentialsOf(name, at), { gateways, redis, orders, random, findings, counts })
  while (progress() < 1) {
    await user.act()
    await sleep(2 * THINKING_MS * random.next())
  }
}

/** Gives what each gateway has held after each fault of the part without restarts. */
async function breakThings() {
  // Its own sequence, so that one seed gives the same faults whatever the users do.
  const random = seededRandom(Number(values.seed))
  const { lasting, restarts } = faultsFor({ backends, redis, gateways, random })
  const usages = gateways.map(() => [])
  while (progress() < 1) {
    await sleep(CALM_MS)
    const hasRestarts = progress() < SHARE_WITH_RESTARTS
    for (const [at, gateway] of hasRestarts ? [] : gateways.entries()) usages[at].push(await gateway.usage())
    const [name, cause] = random.pick(Object.entries({ ...lasting, ...(hasRestarts && restarts) }))
    faultCounts.add(name)
    await cause()
  }
  return usages
}

const [usages] = await Promise.all([breakThings(), ...Array.from({ length: USERS }, live)])
for (const id of orders.placedTwice) findings.add('mutation run twice', id)
const levels = gateways.map(({ name }, at) => checkLevel(name, usages[at], findings))
for (const running of [...gateways, redis]) await running.stop('SIGTERM')

console.log(report({ counts, faultCounts, levels, findings, placed: orders.placed }))
process.exit(findings.size > 0 ? 1 : 0)
