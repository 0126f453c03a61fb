import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, test, vi } from 'vitest'
import { stringify } from 'yaml'
import { startShop, TEAM_TOKEN } from '../admin/support.ts'
import { hang, reply, startBackend } from '../support/backend.ts'
import { weft } from '../support/command.ts'
import { clientOf, codesOf, gatewayFor, startGateway } from '../support/gateway.ts'
import { problemsOf, writeProject } from '../support/project.ts'
import { configFor, documentOf, giving, INTEGER, imported, importedDocument, json, object, STRING } from './support.ts'

const THING = documentOf(giving(object({ name: STRING })))
const upstreamWith = (openapi, more = {}) => ({ rest: 'http://127.0.0.1:1', openapi, expose: ['*'], ...more })
const problemsOfFile = (name, content, files = {}) =>
  problemsOf({ 'weft.yaml': configFor({ api: upstreamWith(name) }), [name]: content, ...files })

describe('a document in a file', () => {
  const yaml = stringify({ ...THING, info: { title: 'Café' } }).replace(
    'operationId',
    'summary: Café\n      operationId',
  )

  test.each([
    ['a byte-order mark', `\ufeff${yaml}`],
    ['CRLF', yaml.replaceAll('\n', '\r\n')],
    ['UTF-16', Buffer.from(`\ufeff${yaml}`, 'utf16le')],
  ])('with %s gives the same as a clean one', async (_name, content) => {
    const read = async (given) => (await imported(upstreamWith('api.yaml'), { 'api.yaml': given })).text

    expect(await read(yaml)).toContain('"Café"')
    expect(await read(content)).toBe(await read(yaml))
  })

  test('may refer to other files, and they to it', async () => {
    const files = {
      'paths/thing.yaml': 'get: { operationId: thing, responses: { 200: { $ref: "../parts.yaml#/replies/a~1b" } } }',
      'parts.yaml': { replies: { 'a/b': json({ $ref: 'models/the%20pet.json' }) } },
      'models/the pet.json': object({ owner: { $ref: '../api.json#/components/schemas/Owner' }, twin: { $ref: '#' } }),
    }
    const document = documentOf({ '/thing': { $ref: 'paths/thing.yaml' } }, { Owner: object({ name: STRING }) })
    const { shapeOf, warnings } = await importedDocument(document, {}, files)

    expect([shapeOf('Query'), shapeOf('ThePet'), warnings]).toEqual([
      'type Query { thing: ThePet }',
      'type ThePet { owner: Owner twin: ThePet }',
      [],
    ])
  })

  test.each([
    ['api.yaml', 'openapi: 3.0.0\npaths:\n  /a: [\n  x: 1', /^api.yaml:4:\d+: this is not valid YAML/],
    ['api.json', '{\n  "openapi": "3.0.0"\n  "paths": {}\n}', /^api.json:3:3: this is not valid JSON: comma expected/],
    ['api.json', '// nothing yet', /^api.json:1:\d+: this is not valid JSON: value expected/],
    ['api.json', '<!-- Swagger UI -->\n<!DOCTYPE html>\n<html>', /^api.json:1:1: this is an HTML page.*Swagger UI/],
    ['api.yaml', 'name: a package', /^api.yaml:1:1: this is no OpenAPI document/],
    ['api.yaml', 'info: {}\nswagger: "1.2"', /^api.yaml:2:1: Weft reads OpenAPI 2 and 3, and this is "1.2"/],
    ['api.yaml', 'openapi: 3.0.0\npaths: &all { /a: *all }', /^api.yaml:1:1: this is not valid YAML/],
  ])('that cannot be read is an error with its place: %s %j', async (name, content, problem) => {
    expect(await problemsOfFile(name, content)).toEqual([expect.stringMatching(problem)])
  })

  test.each(['// Generated: do not edit\n', '/* Generated:\n do not edit */ '])(
    'may start with %j',
    async (comment) => {
      const { shapeOf } = await imported(upstreamWith('api.json'), { 'api.json': comment + JSON.stringify(THING) })

      expect(shapeOf('ThingResponse')).toBe('type ThingResponse { name: String }')
    },
  )

  test.each([
    ['no YAML', 'type: object\nproperties: [', /^pet.yaml:2:\d+: this is not valid YAML/],
    ['in Latin-1', Buffer.from('type: object\ntitle: Café', 'latin1'), /^pet.yaml:2:11: this file is neither UTF-8/],
    ['empty', '', /^pet.yaml:1:1: this file is empty/],
    ['missing', undefined, /^api.json:\d+:\d+: warning: "thing" is left out: .*no such file/],
  ])('tells of a file behind a $ref that is %s', async (_name, content, problem) => {
    const files = content === undefined ? {} : { 'pet.yaml': content }

    const problems = await problemsOfFile('api.json', documentOf(giving({ $ref: 'pet.yaml' })), files)

    expect(problems).toEqual([expect.stringMatching(problem)])
  })

  test('loses only the operations that cannot work, each with a warning at its place', async () => {
    const document = `openapi: 3.0.0
paths:
  /a:
    get: { operationId: fine, responses: { 204: {} } }
    put: { operationId: lost, requestBody: { $ref: "#/nowhere" }, responses: { 204: {} } }
    post: { operationId: photo, responses: { 200: { content: { image/png: {} } } } }
    patch: { operationId: far, parameters: [{ $ref: "http://127.0.0.1:1/p.yaml" }] }`

    expect(await problemsOfFile('api.yaml', document)).toEqual([
      'api.yaml:5:5: warning: "lost" is left out: the $ref "#/nowhere" leads nowhere',
      'api.yaml:6:5: warning: "photo" is left out: its reply is a download or a stream (image/png)',
      expect.stringMatching(/^api.yaml:7:5: warning: "far" is left out: .*read with no call/),
    ])
  })
})

describe('a document at a URL', () => {
  test("is fetched with the files of its server, and with the upstream's headers only from the upstream", async () => {
    const routes = {
      '/docs/api.json': documentOf(giving({ $ref: 'pet.yaml' })),
      '/docs/pet.yaml': reply(200, stringify(object({ name: STRING })), { 'content-type': 'text/yaml' }),
    }
    const [own, other] = [await startBackend(routes), await startBackend(routes)]
    const from = ({ url }) =>
      imported({ rest: own.url, openapi: `${url}/docs/api.json`, headers: { 'x-key': 'secret' } })

    expect((await from(own)).shapeOf('Pet')).toBe('type Pet { name: String }')
    expect((await from(other)).shapeOf('Pet')).toBe('type Pet { name: String }')
    expect(own.requests.map(({ headers }) => headers['x-key'])).toEqual(['secret', 'secret'])
    expect(other.requests.map(({ headers }) => headers['x-key'])).toEqual([undefined, undefined])
  })

  test('cannot make Weft read a local file, or call another server', async () => {
    const secret = join(writeProject({ 'secret.json': object({ password: STRING }) }), 'secret.json')
    const other = await startBackend({ '*': object({ password: STRING }) })
    const references = [
      pathToFileURL(secret).href,
      secret,
      `../../../..${secret}`,
      `${other.url}/a.json`,
      'secret.json',
    ]
    const properties = Object.fromEntries(references.map(($ref, at) => [`p${at}`, { $ref }]))
    const server = await startBackend({ '/api.json': documentOf(giving(object(properties))) })

    const { text, warnings } = await imported(upstreamWith(`${server.url}/api.json`), {
      'secret.json': object({ password: STRING }),
    })

    expect(text).not.toContain('password')
    expect(warnings).toEqual(references.map(() => expect.stringContaining('leads nowhere')))
    expect(other.calls).toEqual([])
  })

  test('cannot redirect to a local file', async () => {
    const location = pathToFileURL(join(writeProject({ 'api.json': THING }), 'api.json')).href
    const server = await startBackend({ '*': reply(302, undefined, { location }) })

    await expect(imported(upstreamWith(`${server.url}/api.json`))).rejects.toThrow('may not be called')
  })

  test('that is no document has its URL as its place, without the query', async () => {
    const server = await startBackend({ '*': reply(200, '{\n "openapi": }') })

    const problems = await problemsOf({ 'weft.yaml': configFor({ api: upstreamWith(`${server.url}/api.json?key=k`) }) })

    expect(problems).toEqual([`${server.url}/api.json:2:13: this is not valid JSON: value expected`])
  })

  async function gatewayWithDocumentOf(server, more = {}) {
    const pets = { rest: server.url, openapi: `${server.url}/api.json`, expose: ['*'], ...more }
    const schema = 'type Query { own: String @rest(upstream: "api", path: "/own") }'
    return gatewayFor(schema, { '/own': 'here' }, { config: { upstreams: { pets } } })
  }
  const NAMED = { data: { thing: { name: 'Rex' } } }

  test('that is away at the start holds nothing else back, and joins when it is back', async () => {
    const server = await startBackend({ '/api.json': hang, '/thing': { name: 'Rex' } })
    const { query, warnings } = await gatewayWithDocumentOf(server, { timeout: '200ms' })
    expect(await query('{ own }')).toEqual({ data: { own: 'here' } })
    expect(warnings).toEqual([expect.stringContaining('left out until it answers')])

    server.routes['/api.json'] = THING

    await expect.poll(() => query('{ thing { name } }'), { timeout: 5000 }).toEqual(NAMED)
  })

  test('is kept for a start at which it is away', async () => {
    const server = await startBackend({ '/api.json': THING, '/thing': { name: 'Rex' } })
    const { gateway, folder } = await gatewayWithDocumentOf(server)
    await gateway.close()
    server.routes['/api.json'] = reply(503)

    const { urls } = await startGateway(join(folder, 'weft.yaml'))

    expect(await clientOf(urls.app).query('{ thing { name } }')).toEqual(NAMED)
  })

  test('is fetched again as often as "refresh" says', async () => {
    const server = await startBackend({ '/api.json': THING, '/thing': { age: 3 } })
    const { query } = await gatewayWithDocumentOf(server, { refresh: '100ms' })
    expect(codesOf(await query('{ thing { age } }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])

    server.routes['/api.json'] = documentOf(giving(object({ name: STRING, age: INTEGER })))

    await vi.waitFor(
      async () => expect(await query('{ thing { age } }')).toEqual({ data: { thing: { age: 3 } } }),
      5000,
    )
  })
})

describe('a published service', () => {
  test('brings its document along', async () => {
    const { admin, backend, query } = await startShop()
    const upstreams = { pets: { rest: backend.url, openapi: 'api.json', expose: ['*'] } }

    await admin.publish({ name: 'pets', upstreams, files: { 'api.json': JSON.stringify(documentOf(giving(STRING))) } })

    expect(await query('{ thing }')).toEqual({ data: { thing: '/thing' } })
  })

  test('is told why a file behind a $ref did not travel', async () => {
    const { admin, backend } = await startShop()
    const upstreams = { pets: { rest: backend.url, openapi: 'api.json', expose: ['*'] } }
    const cwd = writeProject({
      'team/service.yaml': { name: 'reviews', upstreams },
      'team/api.json': documentOf(giving({ $ref: 'pett.yaml' })),
      'team/pet.yaml': object({ name: STRING }),
    })

    const env = { WEFT_ADMIN_TOKEN: TEAM_TOKEN }
    const { code, stderr } = await weft(['publish', 'team/service.yaml', '--admin', admin.url], { cwd, env })

    expect(code).toBe(0)
    expect(stderr).toMatch(
      /^team.api.json:\d+:\d+: warning: .*team.pett.yaml: no such file; did you mean "pet.yaml"\?\n$/,
    )
  })

  test("cannot refer to the gateway's files, or fetch from a host that is not allowed", async () => {
    const { admin, backend, folder } = await startShop({ files: { 'secret.json': object({ password: STRING }) } })
    const document = JSON.stringify(documentOf(giving({ $ref: join(folder, 'secret.json') })))
    const serviceWith = (openapi) => ({
      name: 'pets',
      upstreams: { pets: { rest: backend.url, openapi, expose: ['*'] } },
      files: { 'api.json': document },
    })

    const { warnings } = await admin.publish(serviceWith('api.json'))

    expect(warnings).toEqual([expect.stringContaining('"thing" is left out')])
    expect(await admin.refusalOf(serviceWith(`${backend.url.replace('127.0.0.1', 'localhost')}/api.json`))).toContain(
      'allowHosts',
    )
    expect(backend.calls).toEqual([])
  })
})
