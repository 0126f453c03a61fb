import { hash } from 'node:crypto'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { open } from 'lmdb'
import { expect, test } from 'vitest'
import { reply, startBackend } from '../support/backend.ts'
import { writeFiles } from '../support/project.ts'
import { from, openShop, SHOP_SDL, serveShop, shopProject, startShop } from './support.ts'

/** Writes records as the bytes given, with none of Weft's code. */
async function writeRecords({ folder }, records) {
  const database = open({ path: join(folder, '.weft'), noSubdir: false, encoding: 'binary' })
  for (const [key, json] of Object.entries(records)) await database.put(key, Buffer.from(json))
  await database.close()
}

test('the folder is made at the first publish, and its services survive a restart with their history', async () => {
  const shop = await startShop()
  const store = join(shop.folder, '.weft')
  await shop.admin.call('GET', '/services')
  await shop.gateway.reload()
  expect(existsSync(store)).toBe(false)

  await shop.admin.publish(shop.service('reviews'))
  await shop.admin.publish(shop.service('reviews', { sdl: `type Query { reviews: String ${from('reviews', '/é')} }` }))
  await shop.gateway.close()
  const { admin, query } = await openShop(shop)

  expect(readFileSync(join(store, '.gitignore'), 'utf8')).toBe('*\n')
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/%C3%A9' } })
  await admin.call('POST', '/services/reviews/rollback')
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/reviews' } })
})

// Every later release must open these records. Add to them; never change them.
test('records of format 1 open', async () => {
  const away = await startBackend({ '*': reply(500) })
  const project = await shopProject({ config: { upstreams: { away: { graphql: away.url } } } })
  await writeRecords(project, {
    format: '1',
    [`sdl/${hash('sha256', `away ${away.url}`, 'base64url')}`]: '"type Query { away: Int }"',
    'service/reviews': String.raw`{"lastVersion":3,"versions":[
      {"version":1,"publishedAt":"2026-01-01T00:00:00.000Z","bundle":{
        "name":"reviews","upstreams":{"reviews":{"rest":"${project.backend.url}"}},"schema":"a.graphql",
        "files":{"a.graphql":"type Query { reviews: String @rest(upstream: \"reviews\", path: \"/one\") }"}}},
      {"version":2,"publishedAt":"2026-01-02T00:00:00.000Z","bundle":{"main":"team/service.yaml","files":{
        "team/service.yaml":"name: reviews\nupstreams: { reviews: { rest: '${project.backend.url}' } }\nschema: ../*.graphql\n",
        "a.graphql":"type Query { reviews: String @rest(upstream: \"reviews\", path: \"/two\") }"}}}]}`,
  })

  const { admin, query, service } = { ...project, ...(await openShop(project)) }

  expect(await query('{ reviews away }')).toMatchObject({ data: { reviews: '/two', away: null } })
  expect((await admin.call('GET', '/services')).body.data).toEqual([
    { name: 'reviews', version: 2, publishedAt: '2026-01-02T00:00:00.000Z', isServed: true, problems: [] },
  ])
  await admin.call('POST', '/services/reviews/rollback')
  expect(await query('{ reviews }')).toEqual({ data: { reviews: '/one' } })
  expect((await admin.publish(service('reviews'))).version).toBe(4)
})

test('a later format is refused', async () => {
  const project = await shopProject()
  await writeRecords(project, { format: '2' })

  await expect(openShop(project)).rejects.toThrow(/format 2, from a later release of Weft; this one reads format 1/)
})

test('a file in the store that is no database is refused, and an empty one is a new store', async () => {
  const damaged = await shopProject({ files: { '.weft/data.mdb': 'not a database\n'.repeat(2000) } })
  await expect(serveShop(damaged)).rejects.toThrow(/^weft.yaml:1:1: The store cannot be opened: .*not an LMDB file/)

  const { admin, service } = await startShop({ files: { '.weft/data.mdb': '' } })
  expect((await admin.publish(service('reviews'))).version).toBe(1)
})

test('a publish that cannot be stored is not served', async () => {
  const { admin, service, query } = await startShop({ files: { '.weft': 'a file' } })

  expect(await admin.put(service('reviews'))).toMatchObject({ status: 503, body: { code: 'STORE_UNAVAILABLE' } })
  expect(await query('{ reviews }')).not.toHaveProperty('data')
})

test('a service that no longer fits refuses a reload, is set aside at a start, and can be removed or republished', async () => {
  const shop = await startShop()
  for (const name of ['ads', 'news', 'reviews']) await shop.admin.publish(shop.service(name))
  writeFiles(shop.folder, {
    'schema.graphql': `${SHOP_SDL} type Query { ads: Int ${from('api')}, news: Int ${from('api')} }`,
  })
  await expect(shop.gateway.reload()).rejects.toThrow('Query.ads')
  await shop.gateway.close()

  const { admin, query, warnings } = await openShop(shop)
  const served = async () =>
    (await admin.call('GET', '/services')).body.data.map((one) => [one.name, one.isServed].join())

  expect(warnings).toEqual(['ads', 'news'].map((name) => expect.stringContaining(`service "${name}" is left out`)))
  expect(await served()).toEqual(['ads,false', 'news,false', 'reviews,true'])
  await admin.call('DELETE', '/services/ads')
  await admin.publish(shop.service('news', { sdl: `type Query { stories: String ${from('news')} }` }))
  expect(await served()).toEqual(['news,true', 'reviews,true'])
  expect(await query('{ reviews stories }')).toEqual({ data: { reviews: '/reviews', stories: '/any' } })
  expect((await admin.call('GET', '/status')).body.warnings).toEqual([])
})

test('services that need each other are not set aside along with one that no longer fits', async () => {
  const shop = await startShop()
  const { admin, service } = shop
  await admin.publish(service('a', { sdl: `type Query { a: A ${from('a')} } type A { id: ID }` }))
  await admin.publish(service('b', { sdl: 'type B { a: A }' }))
  await admin.publish(service('a', { sdl: `type Query { a: A ${from('a')} } type A { b: B }` }))
  for (const name of ['ads', 'news']) await admin.publish(service(name))
  await shop.gateway.close()
  writeFiles(shop.folder, {
    'schema.graphql': `${SHOP_SDL} type Query { ads: Int ${from('api')}, news: Int ${from('api')} }`,
  })

  const { body } = await (await openShop(shop)).admin.call('GET', '/status')

  expect(body.services.map(({ name }) => name)).toEqual(['a', 'b'])
})

test('kill -9 during publishes leaves the old or the new service, whole', async () => {
  const project = await shopProject()
  const numbered = (number) =>
    project.service('reviews', {
      sdl: `type Query { v${number}: String ${from('reviews', `/${number}`)} }\n#${'.'.repeat(200_000)}`,
      routes: [{ path: '/version', operation: 'a.graphql' }],
      files: { 'a.graphql': `{ path: v${number} }` },
    })
  let running = await serveShop(project)
  let accepted = 0

  for (const delay of [3, 15, 40]) {
    const { admin, child, exited } = running
    accepted = (await admin.publish(numbered(accepted + 1))).version
    setTimeout(() => child.kill('SIGKILL'), delay)
    while ((await admin.put(numbered(accepted + 1)).catch(() => undefined))?.status === 200) accepted++
    await exited

    running = await serveShop(project)
    const { version, bundle } = (await running.admin.call('GET', '/services/reviews')).body
    expect([accepted, accepted + 1]).toContain(version)
    expect(bundle).toEqual(numbered(version))
    expect(await (await running.get('/version')).json()).toEqual({ path: `/${version}` })
    accepted = version
  }
})
