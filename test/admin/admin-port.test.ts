import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { writeFiles } from '../support/project.ts'
import { ADMIN, adminOf, from, problemsIn, SHOP_SDL, startShop, TEAM_TOKEN, TOKEN } from './support.ts'

function setVariable(name, value) {
  vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
}

test('every path needs a token, and no BFF has the admin routes', async () => {
  const { admin, get, service } = await startShop()

  for (const path of ['/status', '/services', '/nothing']) {
    const response = await fetch(admin.url + path)
    expect([response.status, response.headers.get('www-authenticate')]).toEqual([401, 'Bearer'])
  }
  expect((await adminOf(admin.url, `${TOKEN}x`).put(service('reviews'))).status).toBe(401)
  expect((await get('/status', { headers: { authorization: `Bearer ${TOKEN}` } })).status).toBe(404)
  expect((await admin.call('GET', '/nothing')).status).toBe(404)
  expect((await admin.call('GET', '/reload')).status).toBe(405)
})

test('a token from a secret file works in spite of its line end', async () => {
  setVariable('ADMIN_TOKEN', `${TOKEN}\n`)
  const { admin } = await startShop({ config: { admin: { ...ADMIN, token: '${env.ADMIN_TOKEN}' } } })

  expect((await admin.call('GET', '/status')).status).toBe(200)
})

test("a team's token reaches its own service only", async () => {
  const { admin, service } = await startShop()
  const team = adminOf(admin.url, TEAM_TOKEN)
  await admin.publish(service('ads'))
  await team.publish(service('reviews'))

  const others = ['GET /status', 'POST /reload', 'GET /services/ads', 'PUT /services/ads', 'DELETE /services/ads']
  for (const line of [...others, 'POST /services/ads/rollback', 'GET /services/unknown']) {
    expect([line, (await team.call(...line.split(' '))).status]).toEqual([line, 403])
  }
  expect((await team.call('GET', '/services')).body.data.map(({ name }) => name)).toEqual(['reviews'])
  expect(problemsIn(await team.call('PUT', '/services/reviews', service('ads')))).toContain('must be its name')
})

test('/status shows routes, upstreams and services, and no secret', async () => {
  setVariable('KEY', 'key-from-the-environment')
  const keyed = { rest: 'http://127.0.0.1:1/${env.KEY}', headers: { 'x-key': '${env.KEY}' } }
  const { admin, service, backend, url } = await startShop({ config: { upstreams: { keyed } } })
  await admin.publish(
    service('reviews', {
      upstreams: { reviews: { rest: backend.url, headers: { 'x-key': 'key-of-the-team' } } },
      routes: [{ path: '/reviews', operation: 'all.graphql' }],
      files: { 'all.graphql': '{ reviews }' },
    }),
  )

  const { body } = await admin.call('GET', '/status')

  expect(body).toMatchObject({
    bffs: [{ name: 'mobile', url, routes: [{ path: '/reviews', methods: ['GET'], service: 'reviews' }] }],
    upstreams: [{ name: 'api', breaker: 'closed' }, { name: 'keyed' }, { name: 'reviews', service: 'reviews' }],
    services: [{ name: 'reviews', from: 'registry' }],
  })
  expect(JSON.stringify(body)).not.toMatch(/key-|token-/)
})

test('POST /reload takes a good config, and answers a bad one with its problems', async () => {
  const { admin, folder, query } = await startShop()

  writeFiles(folder, { 'schema.graphql': `${SHOP_SDL}\ntype Query { more: String ${from('apy')} }` })
  expect(problemsIn(await admin.call('POST', '/reload'))).toMatch(/schema.graphql:5:\d+: .*"apy".*"api"/)
  expect(await query('{ product { name } }')).toEqual({ data: { product: { name: 'Lamp' } } })

  writeFiles(folder, { 'schema.graphql': `${SHOP_SDL}\ntype Query { more: String ${from('api')} }` })
  expect((await admin.call('POST', '/reload?dryRun=true')).status).toBe(400)
  expect(await query('{ more }')).not.toHaveProperty('data')
  expect(await admin.call('POST', '/reload')).toEqual({ status: 200, body: { warnings: [] } })
  expect(await query('{ more }')).toEqual({ data: { more: '/any' } })
})

test('a service is published, replaced, rolled back and removed', async () => {
  const { admin, service, query } = await startShop()
  const calling = (path) => service('reviews', { sdl: `type Query { reviews: String ${from('reviews', path)} }` })

  expect((await admin.publish(calling('/one'))).version).toBe(1)
  expect((await admin.publish(calling('/two'))).version).toBe(2)
  expect((await admin.publish(calling('/two'))).version).toBe(2)
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/two' } })
  expect((await admin.call('GET', '/services/reviews')).body).toMatchObject({
    version: 2,
    isServed: true,
    versions: [{ version: 1 }, { version: 2 }],
    bundle: calling('/two'),
  })

  expect((await admin.call('POST', '/services/reviews/rollback')).body.version).toBe(1)
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/one' } })
  expect((await admin.call('POST', '/services/reviews/rollback')).status).toBe(409)
  expect((await admin.publish(calling('/three'))).version).toBe(3)

  expect((await admin.call('DELETE', '/services/reviews')).body.version).toBeNull()
  expect(await query('{ reviews }')).not.toHaveProperty('data')
  expect((await admin.call('GET', '/services/reviews')).status).toBe(404)
  expect((await admin.call('DELETE', '/services/reviews')).status).toBe(404)
})

test('a dry run changes nothing, and a slip in asking for one is refused', async () => {
  const { admin, service, query, folder } = await startShop()

  expect((await admin.put(service('reviews'), '?dryRun=true')).body).toMatchObject({ version: 1, dryRun: true })
  for (const slip of ['?dryrun=true', '?dryRun', '?dryRun=1', '?dryRun=true&dryRun=false']) {
    expect((await admin.put(service('reviews'), slip)).status).toBe(400)
  }
  expect(await query('{ reviews }')).not.toHaveProperty('data')
  expect(existsSync(join(folder, '.weft'))).toBe(false)

  await admin.publish(service('reviews'))
  await admin.publish(service('reviews', { namespace: { prefix: '/r' } }))
  expect((await admin.call('POST', '/services/reviews/rollback?dryRun=true')).body.version).toBe(1)
  expect((await admin.call('DELETE', '/services/reviews?dryRun=true')).body.version).toBeNull()
  expect((await admin.call('GET', '/services/reviews')).body.version).toBe(2)
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } })
})

test('the list of services is paged', async () => {
  const { admin, service } = await startShop()
  for (const name of ['c', 'a', 'b']) await admin.publish(service(name))
  const page = async (query) => (await admin.call('GET', `/services?${query}`)).body

  expect(await page('size=2')).toMatchObject({ data: [{ name: 'a' }, { name: 'b' }], next: 2 })
  expect(await page('size=2&offset=2')).toMatchObject({ data: [{ name: 'c', version: 1 }], next: null })
  expect(await page('offset=9')).toEqual({ data: [], next: null })
  for (const query of ['size=0', 'offset=-1', 'limit=2']) expect((await page(query)).code).toBe('BAD_USER_INPUT')
})

test('a body that is no service gets a clear refusal', async () => {
  const { admin } = await startShop()
  const put = (body) => admin.call('PUT', '/services/reviews', body)

  expect((await put([1])).status).toBe(400)
  expect((await put(undefined)).status).toBe(400)
  expect(problemsIn(await put({}))).toContain('"name" is required')
  expect(problemsIn(await put({ main: 'a.yaml', files: { 'a.yaml': 1 } }))).toContain('{ main, files }')
  expect(problemsIn(await put({ main: 'a.yaml', files: {} }))).toContain('was not sent')
  expect(problemsIn(await put({ name: 'reviews', route: [] }))).toContain('"routes"')
})
