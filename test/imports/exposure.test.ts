import { expect, test } from 'vitest'
import { weft } from '../support/command.ts'
import { problemsOf, writeProject } from '../support/project.ts'
import { configFor, documentOf, INTEGER, importedDocument, json, object, ref, STRING } from './support.ts'

const person = (operationId) => ({ operationId, responses: { 200: json(ref('Person')) } })
const PATHS = {
  '/people': { get: person('list-people'), post: person('addPerson') },
  '/people/search': { post: person('searchPeople') },
  '/people/{id}/mother': { get: person(undefined) },
  '/admin/reset': { get: person('admin/reset') },
}
const PEOPLE = documentOf(PATHS, { Person: object({ name: STRING }) })

async function rootsWith(upstream, document = PEOPLE) {
  const schema = (await importedDocument(document, upstream)).build()
  return [schema.getQueryType(), schema.getMutationType()].map((type) => Object.keys(type?.getFields() ?? {}))
}

const upstreamWith = (openapi, more = {}) => ({ rest: 'http://127.0.0.1:1', openapi, expose: ['*'], ...more })

test('a GET is a query, and a field is named after its operationId or else its method and path', async () => {
  expect(await rootsWith({})).toEqual([
    ['listPeople', 'getPeopleByIdMother', 'adminReset'],
    ['addPerson', 'searchPeople'],
  ])
})

test('expose, queries and mutations take globs, and "!" takes out', async () => {
  const upstream = { expose: ['*People', 'a*', '!addPerson'], queries: ['search*'], mutations: ['admin*'] }

  expect(await rootsWith(upstream)).toEqual([['searchPeople'], ['adminReset']])
})

test('a prefix goes before types and root fields', async () => {
  const { shapeOf } = await importedDocument(PEOPLE, { expose: ['list-people'], prefix: 'Crm' })

  expect(shapeOf('Query')).toBe('type Query { crmListPeople: CrmPerson }')
})

test('nothing is exposed by default', async () => {
  const cwd = writeProject({
    'weft.yaml': configFor({ api: upstreamWith('api.json', { expose: undefined }) }),
    'api.json': PEOPLE,
  })

  const { stdout } = await weft(['schema', '--bff', 'mobile'], { cwd })

  expect(stdout.replace(/\s+/g, ' ').trim()).toBe('type Query { _empty: Boolean }')
})

test('a glob that matches nothing fails a check, and stops a gateway only where it was to hide something', async () => {
  const filesWith = (expose) => ({
    'weft.yaml': configFor({ api: upstreamWith('api.json', { expose }) }),
    'api.json': PEOPLE,
  })
  const slip = 'unknown operation "addPersn"; did you mean "addPerson"?'

  expect(await problemsOf(filesWith(['addPersn']))).toEqual([`weft.yaml:7:9: ${slip}`])
  expect(await problemsOf(filesWith(['addPersn']), 'serve')).toEqual([`weft.yaml:7:9: warning: ${slip}`])
  expect(await problemsOf(filesWith(['*', '!addPersn']), 'serve')).toEqual([`weft.yaml:8:9: ${slip}`])
})

test('adding an operation renames nothing, though its name collides', async () => {
  const more = { '/v2/people': { get: person('list_people') }, ...PATHS, '/v3/people': { get: person('ListPeople') } }
  const pathOf = async (paths) => {
    const { text } = await importedDocument({ ...PEOPLE, paths })
    return Object.fromEntries(
      [...text.matchAll(/(listPeople\w*): .*path: "(.*?)"/g)].map(([, name, path]) => [name, path]),
    )
  }
  const before = { ...PATHS, '/people': { get: person('listPeople') } }

  expect(await pathOf({ ...more, ...before })).toEqual({
    listPeople: '/people',
    listPeople_underscore: '/v2/people',
    listPeople_ListPeople: '/v3/people',
  })
})

test('two documents may share a type, but where they differ on it, both places and the remedy are named', async () => {
  const other = (Person) => documentOf({ '/boss': { get: person('boss') } }, { Person })
  const check = (Person, more?) =>
    problemsOf({
      'weft.yaml': configFor({ crm: upstreamWith('crm.json'), hr: upstreamWith('hr.json', more) }),
      'crm.json': PEOPLE,
      'hr.json': other(Person),
    })

  expect(await check({ ...object({ name: STRING }), description: 'The same.' })).toEqual([])
  expect(await check(object({ age: INTEGER }))).toEqual([
    expect.stringMatching(
      /^hr.json:\d+:7: "Person" of "hr" differs from that of "crm" at crm.json:\d+:7; give one .* "prefix"$/,
    ),
  ])
  expect(await check(object({ age: INTEGER }), { prefix: 'Hr' })).toEqual([])
})

test.each([
  [{ rest: 'http://127.0.0.1:1', expose: ['*'] }, 'openapi'],
  [{ graphql: 'http://127.0.0.1:1', sdl: 's.graphql', openapi: 'api.json' }, 'openapi'],
  [upstreamWith('api.json', { prefix: 'my-api' }), 'prefix'],
  [upstreamWith('api.json', { refresh: '1m' }), 'refresh'],
  [upstreamWith('api.json', { queries: ['*'], mutations: ['addPerson'] }), '"!addPerson"'],
  [upstreamWith('none.json'), 'none.json'],
])('%j is refused', async (api, cause) => {
  const problems = await problemsOf({
    'weft.yaml': configFor({ api }),
    'api.json': PEOPLE,
    's.graphql': 'type Query { a: Int }',
  })

  expect(problems).toEqual([expect.stringMatching(/^weft.yaml:\d+:\d+: (?!warning)/)])
  expect(problems[0]).toContain(cause)
})

test('a saved import that is still exposed is told so', async () => {
  const { text } = await importedDocument(PEOPLE)
  const config = { ...configFor({ api: upstreamWith('api.json') }), schema: 'saved.graphql' }

  const problems = await problemsOf({ 'weft.yaml': config, 'api.json': PEOPLE, 'saved.graphql': text })

  expect(problems[0]).toContain('take it out of "expose"')
})

test('weft import prints SDL and nothing else, and names the nearest upstream', async () => {
  const document = documentOf(
    { ...PATHS, '/bad': { get: { parameters: [{ $ref: '#/no' }] } } },
    PEOPLE.components.schemas,
  )
  const cwd = writeProject({ 'weft.yaml': configFor({ people: upstreamWith('api.json') }), 'api.json': document })

  const [good, slip] = await Promise.all([weft(['import', 'people'], { cwd }), weft(['import', 'peple'], { cwd })])

  expect(good).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^api.json:\d+:7: warning: "getBad" is left out/),
  })
  expect(good.stdout).toMatch(/^type Query {\n {2}listPeople: Person @rest\(upstream: "people", path: "\/people"\)\n/)
  expect(slip).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('did you mean "people"?') })
})

test('a prefix in lower case still gives types that start in upper case', async () => {
  const { shapeOf } = await importedDocument(PEOPLE, { prefix: 'shop', expose: ['list-people'] })

  expect(shapeOf('Query')).toBe('type Query { shopListPeople: ShopPerson }')
})

test('weft check warns of a document whose upstream nothing uses, unless code may', async () => {
  const unexposed = { rest: 'http://127.0.0.1:1', openapi: 'api.json' }
  const config = {
    upstreams: { bound: { ...unexposed }, proxied: { ...unexposed }, idle: { ...unexposed } },
    schema: 's.graphql',
    bffs: { mobile: { port: 0, routes: [{ path: '/old/*', proxy: { upstream: 'proxied' } }] } },
  }
  const cwd = writeProject({
    'weft.yaml': config,
    'coded.yaml': { ...config, resolvers: 'code.mjs' },
    'code.mjs': 'export default {}',
    'api.json': PEOPLE,
    's.graphql': 'type Query { a: Int @rest(upstream: "bound", path: "/a") }',
  })

  const [plain, coded] = await Promise.all([weft(['check'], { cwd }), weft(['check', '-c', 'coded.yaml'], { cwd })])

  expect(plain.stderr).toMatch(/^weft.yaml:\d+:\d+: warning: nothing uses "idle".*expose.*\n$/)
  expect([plain.code, coded.code, coded.stderr]).toEqual([0, 0, ''])
})
