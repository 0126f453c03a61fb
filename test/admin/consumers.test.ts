import { generateKeyPairSync } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { open } from 'lmdb'
import { describe, expect, test, vi } from 'vitest'
import { digest } from '../../src/core/digest.ts'
import { replicasOf, storeIs } from '../store/support.ts'
import { hasRedis, soon, startRedis } from '../support/redis.ts'
import { adminOf, openShop, serveShop, shopProject, startShop, TEAM_TOKEN } from './support.ts'

const KEYS = { pipeline: [{ auth: { apiKey: {} } }] }

const statusWith = async ({ get }, apikey) => (await get('/graphql?query={__typename}', { headers: { apikey } })).status

async function keyFor({ call }, username, body = {}) {
  await call('POST', '/consumers', { username })
  const reply = await call('POST', `/consumers/${encodeURIComponent(username)}/keys`, body)
  expect(reply.status).toBe(201)
  return reply.body
}

async function allOf({ call }, path, size) {
  const pages = []
  for (let offset = 0; offset !== null && pages.length < 20; ) {
    const { body } = await call('GET', `${path}?size=${size}&offset=${offset}`)
    pages.push(body.data)
    offset = body.next
  }
  return pages
}

test('a consumer is made, read by name or id, changed and removed', async () => {
  const { call } = (await startShop()).admin
  const made = await call('POST', '/consumers', { username: 'Zoë & co/${env.HOME}', customId: '7' })
  const path = `/consumers/${encodeURIComponent(made.body.username)}`
  expect(made).toEqual({
    status: 201,
    body: {
      id: expect.stringMatching(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/),
      username: 'Zoë & co/${env.HOME}',
      customId: '7',
      groups: [],
      createdAt: expect.any(String),
    },
  })
  for (const one of [path, `/consumers/${made.body.id}`]) expect((await call('GET', one)).body).toEqual(made.body)

  const change = { username: 'partner', customId: null, groups: ['gold'] }
  expect((await call('PATCH', path, { groups: ['silver'] })).body).toEqual({ ...made.body, groups: ['silver'] })
  expect((await call('PATCH', path, change)).body).toEqual({ ...made.body, ...change })
  expect((await call('GET', path)).status).toBe(404)
  expect((await call('POST', '/consumers', { username: 'next', customId: '7' })).status).toBe(201)

  expect([
    (await call('DELETE', '/consumers/partner')).status,
    (await call('DELETE', '/consumers/partner')).status,
  ]).toEqual([204, 404])
})

test('a name, a custom id and a key are taken once, however many ask at once', async () => {
  const { call } = (await startShop()).admin
  const statuses = async (...calls) => (await Promise.all(calls)).map(({ status }) => status).sort()
  const create = (body) => call('POST', '/consumers', body)

  expect(
    await statuses(create({ username: 'a' }), create({ username: 'a' }), create({ username: 'b', customId: '1' })),
  ).toEqual([201, 201, 409])
  expect((await create({ username: 'c', customId: '1' })).body.detail).toBe('Another consumer has this "customId".')
  expect((await call('PATCH', '/consumers/a', { username: 'b' })).body.detail).toBe(
    'Another consumer has this "username".',
  )
  expect(await statuses(...['a', 'b'].map((name) => call('POST', `/consumers/${name}/keys`, { key: 'same' })))).toEqual(
    [201, 409],
  )
})

test("mistakes in a body are named, no secret is repeated, and a team's token gets nowhere", async () => {
  const { admin } = await startShop()
  await admin.call('POST', '/consumers', { username: 'a' })
  const { privateKey } = generateKeyPairSync('ed25519')
  const mistakes = [
    [
      '/consumers',
      { usrname: 'a', groups: 'x' },
      '"username" is required; "groups" must be a list; unknown key "usrname"; did you mean "username"?',
    ],
    ['/consumers', { username: 'line\nbreak' }, '"username" must have 1 to 200 characters'],
    ['/consumers', [], 'it must be a JSON object'],
    ['/consumers/a/keys', { key: ' secret', ttl: 60 }, '"ttl" must be a duration'],
    [
      '/consumers/a/jwt',
      { publicKey: privateKey.export({ type: 'pkcs8', format: 'pem' }) },
      '"publicKey" is a private key',
    ],
    ['/consumers/a/jwt', { publicKey: 'secret' }, '"publicKey" must be a public key'],
    ['/keys/lookup', {}, '"key" is required'],
  ]
  for (const [path, given, message] of mistakes) {
    const { status, body } = await admin.call('POST', path, given)
    expect([status, body.detail]).toEqual([400, expect.stringContaining(message)])
    expect(JSON.stringify(body)).not.toMatch(/secret|BEGIN/)
  }
  for (const path of ['/consumers', '/consumers/reviews', '/keys'])
    expect((await adminOf(admin.url, TEAM_TOKEN).call('GET', path)).status).toBe(403)
})

describe.each(['embedded', 'redis'])('on the %s store', (kind) => {
  const it = test.skipIf(kind === 'redis' && !hasRedis)
  const projectOn = async () =>
    shopProject({ config: { ...KEYS, store: kind === 'redis' ? (await startRedis()).url : undefined } })

  it('lists come in pages and in the order of making, and show no secret', async () => {
    const { admin } = await openShop(await projectOn())
    const names = ['e', 'c', 'a', 'd', 'b']
    const keys = []
    for (const name of [...names, 'e', 'e']) keys.push(await keyFor(admin, name))
    const { secret, ...signing } = (await admin.call('POST', '/consumers/e/jwt')).body
    const withoutKey = ({ key, ...rest }) => rest

    expect((await allOf(admin, '/consumers', 2)).map((page) => page.map(({ username }) => username).join(''))).toEqual([
      'ec',
      'ad',
      'b',
    ])
    expect(await allOf(admin, '/consumers/e/keys', 3)).toEqual([[keys[0], keys[5], keys[6]].map(withoutKey)])
    expect(new Set((await allOf(admin, '/keys', 3)).flat())).toEqual(new Set(keys.map(withoutKey)))
    expect([await allOf(admin, '/consumers/e/jwt', 3), secret.length]).toEqual([[[signing]], 64])
    expect((await admin.call('POST', '/keys/lookup', { key: keys[1].key })).body).toMatchObject({
      username: 'c',
      keyId: keys[1].id,
    })
    expect((await admin.call('POST', '/keys/lookup', { key: 'none' })).status).toBe(404)

    expect((await admin.call('DELETE', `/consumers/c/keys/${keys[0].id}`)).status).toBe(404)
    await admin.call('DELETE', '/consumers/e')
    expect((await allOf(admin, '/keys', 100)).flat()).toHaveLength(4)
    expect(await keyFor(admin, 'e', { key: keys[0].key })).toMatchObject({ consumer: 'e' })
  })

  it('a key survives kill -9 right after its 201', async () => {
    const project = await projectOn()
    const first = await serveShop(project)
    const { key } = await keyFor(first.admin, 'partner')
    first.child.kill('SIGKILL')
    await first.exited

    expect(await statusWith(await openShop(project), key)).toBe(200)
  })
})

test('the store has no key as it was given', async () => {
  const { admin, folder } = await startShop()
  const { key } = await keyFor(admin, 'the-partner')
  const bytes = readdirSync(join(folder, '.weft'))
    .map((name) => readFileSync(join(folder, '.weft', name), 'latin1'))
    .join('')
  expect([bytes.includes('the-partner'), bytes.includes(key)]).toEqual([true, false])
})

test('consumers of format 1 open', async () => {
  const project = await shopProject({ config: KEYS })
  const database = open({ path: join(project.folder, '.weft'), noSubdir: false, encoding: 'json' })
  const [id, keyId] = ['019b0000-0000-7000-8000-000000000001', '019b0000-0000-7000-8000-000000000002']
  const createdAt = '2026-01-01T00:00:00.000Z'
  const place = 'key/LCa0a2j_xo_5m0U8HTBBNBNCLXBkg7-g-YpeiGJm564'
  const records = {
    format: 1,
    [`consumer/${id}`]: { id, username: 'partner', customId: null, groups: ['gold'], createdAt },
    [`username/${digest('partner')}`]: id,
    [place]: { id: keyId, consumerId: id, createdAt, expiresAt: null },
    [`key.${id}/${keyId}`]: place,
  }
  for (const [name, value] of Object.entries(records)) await database.put(name, value)
  await database.close()

  const shop = await openShop(project)
  expect(await statusWith(shop, 'foo')).toBe(200)
  expect((await shop.admin.call('GET', '/consumers/partner/keys')).body.data).toEqual([
    { id: keyId, consumer: 'partner', createdAt, expiresAt: null },
  ])
})

describe.skipIf(!hasRedis)('across replicas', () => {
  test('a new key works at once, and one that is deleted, or whose consumer is, soon nowhere', async () => {
    const [one, other] = await replicasOf(
      await shopProject({ config: { ...KEYS, store: (await startRedis()).url } }),
      2,
    )
    expect(await statusWith(other, 'first')).toBe(401)
    const { id } = await keyFor(one.admin, 'partner', { key: 'first' })
    await keyFor(one.admin, 'partner', { key: 'second' })
    const statuses = (key) => Promise.all([one, other].map((replica) => statusWith(replica, key)))
    expect([await statuses('first'), await statuses('second')]).toEqual(Array(2).fill([200, 200]))

    // Far less than the minute after which a key is looked up anew in any case.
    await one.admin.call('DELETE', `/consumers/partner/keys/${id}`)
    await soon(async () => expect(await statuses('first')).toEqual([401, 401]), 5000)
    expect(await statuses('second')).toEqual([200, 200])
    await one.admin.call('DELETE', '/consumers/partner')
    await soon(async () => expect(await statuses('second')).toEqual([401, 401]), 5000)
  })

  test('while Redis is down, a key that was seen works, also after a reload, and another gets 503', async () => {
    const redis = await startRedis()
    const shop = await openShop(await shopProject({ config: { ...KEYS, store: redis.url } }))
    for (const key of ['seen', 'unseen']) await keyFor(shop.admin, 'partner', { key })
    await statusWith(shop, 'seen')
    await redis.stop()
    await storeIs('down', shop)
    await shop.gateway.reload()

    const statusAfter = async (minutes) => {
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + minutes * 60_000 })
      return statusWith(shop, 'seen').finally(() => vi.useRealTimers())
    }
    expect([
      await statusAfter(0),
      await statusAfter(5),
      await statusAfter(7),
      await statusWith(shop, 'unseen'),
    ]).toEqual([200, 200, 503, 503])
    expect((await shop.admin.call('POST', '/consumers', { username: 'new' })).body.code).toBe('STORE_UNAVAILABLE')
  })
})
