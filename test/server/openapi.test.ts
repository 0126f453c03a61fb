import { request } from 'node:http'
import { json } from 'node:stream/consumers'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { gatewayFor } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'
import { AUTH, bearer, SECRET } from '../support/tokens.ts'
import { describedGateway, SHOP, SHOP_BACKEND, SHOP_ROUTES, schemaIn } from './openapi-support.ts'

const MOCK = { switches: { isMock: true } }
const shop = () => describedGateway(SHOP, SHOP_ROUTES, { backend: SHOP_BACKEND, upstream: { retries: 0 } })

test('real replies fit the document, whole, degraded or refused, and wrong ones do not', async () => {
  const { document, get, fits } = await shop()
  const { responses } = document.paths['/orders/{id}'].get
  const [ok, problem] = [schemaIn(responses[200]), schemaIn(responses.default)]
  const read = async (path) => (await get(path)).json()

  const [brief, full, missing] = [await read('/orders/7'), await read('/orders/7?full=true'), await read('/orders/8')]
  const refused = await read('/orders/7?full=maybe')

  expect(brief).toEqual({ order: { number: '7', total: '1250', status: 'PAID' } })
  expect(Object.keys(full)).toEqual(['order', '_errors', '_degraded'])
  expect([brief, full, missing].map((reply) => fits(ok, reply))).toEqual([true, true, true])
  expect([fits(problem, refused), fits(ok, refused), fits(problem, brief)]).toEqual([true, false, false])
  const wrongs = [
    { total: 1250 },
    { total: null },
    { status: 'paid' },
    { id: '7' },
    { number: undefined },
    { tags: ['a'] },
  ]
  expect(wrongs.filter((wrong) => fits(ok, { order: { ...brief.order, ...wrong } }))).toEqual([])
  expect(document.components.schemas.OrderReply.properties.order.properties).toMatchObject({
    total: { description: 'In cents.' },
    placedAt: { deprecated: true },
  })
})

test("a union has one alternative for each shape, which its members' names tell apart", async () => {
  const { document, get, fits } = await shop()
  const ok = schemaIn(document.paths['/search'].get.responses[200])
  const found = await (await get('/search?text=a')).json()

  expect(found.hits).toHaveLength(3)
  expect(fits(ok, found)).toBe(true)
  expect(fits(ok, { hits: [{ kind: 'Product', id: '1' }] })).toBe(false)
  expect(document.components.schemas.Search_hits.oneOf.map(({ properties }) => properties.kind.enum)).toEqual([
    ['Order', 'Shop'],
    ['Product'],
  ])
})

test('parameters stand where the route reads them', async () => {
  const { paths } = (await shop()).document
  const filter = { $ref: '#/components/schemas/Filter' }
  const inQuery = (name, more) => ({ name, in: 'query', required: false, ...more })

  expect(paths['/orders/{id}'].get.parameters).toEqual([
    { name: 'id', in: 'path', required: true, schema: { type: 'string', pattern: '^(?:\\d+)$' } },
    inQuery('full', { schema: { type: 'boolean', default: false } }),
  ])
  expect(paths['/search'].get.parameters).toEqual([
    inQuery('text', { required: true, schema: { type: 'string' } }),
    inQuery('limit', { schema: { type: 'integer', format: 'int32', default: 5 } }),
    inQuery('in', { schema: { type: 'array', items: { $ref: '#/components/schemas/Status' }, default: ['PAID'] } }),
    inQuery('filter', { content: { 'application/json': { schema: filter } } }),
    inQuery('filters', {
      schema: { type: 'array', items: { type: 'string', contentMediaType: 'application/json', contentSchema: filter } },
    }),
  ])
})

test('the route takes the bodies that the document allows, and refuses the others', async () => {
  const { document, post, fits } = await shop()
  const schema = schemaIn(document.paths['/shops/{shop}/orders'].post.requestBody)
  const items = [{ productId: '1' }]
  const good = [
    { items },
    { items: [{ productId: 1, quantity: 2 }], note: null, pay: { voucher: 5 } },
    { items, pay: null },
  ]
  const bad = [
    {},
    { items, stray: 1 },
    { items: [{ productId: '1', quantity: null }] },
    ...[{}, { card: null }, { card: 'a', voucher: '1' }, { voucher: 'x' }].map((pay) => ({ items, pay })),
  ]

  for (const body of [...good, ...bad]) {
    const verdicts = [fits(schema, body), (await post('/shops/1/orders', body)).status]
    expect(verdicts, JSON.stringify(body)).toEqual(good.includes(body) ? [true, 200] : [false, 400])
  }
})

test('a field is listed if some variables select it, and required if all do', async () => {
  const condition = fc.constantFrom('$a', '$b', '$a', '$b', 'true', 'false')
  const directives = fc
    .tuple(
      ...['skip', 'include'].map((name) =>
        fc.option(
          condition.map((on) => `@${name}(if: ${on})`),
          { freq: 2 },
        ),
      ),
    )
    .map((both) => both.join(' '))
  const setOf = (one) => fc.array(one, { minLength: 1, maxLength: 4 }).map((all) => `{ ${all.join(' ')} }`)
  const leaf = fc.tuple(fc.constantFrom('x', 'y'), directives).map((parts) => parts.join(' '))
  const inner = fc.oneof(
    leaf,
    fc.tuple(directives, setOf(leaf)).map((parts) => `... ${parts.join(' ')}`),
  )
  const boxes = fc.array(fc.tuple(directives, setOf(inner)), { minLength: 1, maxLength: 3 })
  const routes = fc.sample(boxes, seeded(60)).map((all, at) => ({
    path: `/${at}`,
    operation: `query Q${at}($a: Boolean!, $b: Boolean!) {
      used: box @skip(if: $a) @include(if: $b) { x } ${all.map((parts) => `box ${parts.join(' ')}`).join(' ')}
    }`,
  }))
  const schema = 'type Query { box: Box! }  type Box { x: Int, y: Int }'
  const { document, get } = await describedGateway(schema, routes, MOCK)

  function expectExact({ properties, required = [] }, objects, operation) {
    const seen = [...new Set(objects.flatMap(Object.keys))].sort()
    const listed = Object.keys(properties).filter((key) => !key.startsWith('_'))
    expect(listed.sort(), operation).toEqual(seen)
    expect(required.toSorted(), operation).toEqual(seen.filter((key) => objects.every((object) => key in object)))
  }
  for (const [at, { path, operation }] of routes.entries()) {
    const searches = ['a=0&b=0', 'a=0&b=1', 'a=1&b=0', 'a=1&b=1']
    const replies = await Promise.all(searches.map(async (search) => (await get(`${path}?${search}`)).json()))
    const root = document.components.schemas[`Q${at}Reply`]
    const boxes = replies.flatMap(({ box }) => box ?? [])
    expectExact(root, replies, operation)
    if (boxes.length > 0) expectExact(root.properties.box, boxes, operation)
  }
})

test('unions inside unions do not multiply', async () => {
  const names = Array.from({ length: 12 }, (_, at) => `T${at}`)
  const types = names.map((name) => `type ${name} implements Node { next: Node, of${name}: Int }`)
  const own = names.map((name) => `... on ${name} { of${name} }`).join(' ')
  const operation = `{ ${`next { ${own} `.repeat(7)} ${'}'.repeat(7)} }`
  const schema = `type Query { next: Node }  interface Node { next: Node }  ${types.join(' ')}`

  const { document, get, fits } = await describedGateway(schema, [{ path: '/chain', operation }], MOCK)

  expect(JSON.stringify(document).length).toBeLessThan(30_000)
  expect(fits(schemaIn(document.paths['/chain'].get.responses[200]), await (await get('/chain')).json())).toBe(true)
})

const ECHO = 'type Query { echo(a: String, b: String): Echo }  type Echo { a: String, b: String }'
const echo = (a, b) => `query ($${a}: String, $${b}: String) { echo(a: $${a}, b: $${b}) { a b } }`

test('each template, filled in, reaches its route', async () => {
  const paths = ['/at/:a-:b/', '/files/:a.:b(^(?:y|z)+$)', '/books/:a(\\w+)::lend/:b', '/café/:a/:b']
  const routes = [
    ...paths.map((path) => ({ path, operation: echo('a', 'b') })),
    { path: '/café/:c/:d', methods: ['PUT', 'DELETE'], operation: echo('c', 'd') },
    { path: '/tree/:a/:b/*', operation: echo('a', 'b') },
  ]
  const { document, get } = await describedGateway(ECHO, routes, MOCK)
  const operations = Object.entries(document.paths).flatMap(([template, item]) =>
    Object.entries(item).map(([method, { operationId }]) => ({ template, method, operationId })),
  )

  expect(operations.map(({ method, template }) => `${method} ${template}`)).toEqual([
    'get /at/{a}-{b}',
    'get /files/{a}.{b}',
    'get /books/{a}:lend/{b}',
    ...['get', 'put', 'delete'].map((method) => `${method} /caf%C3%A9/{a}/{b}`),
    'get /tree/{a}/{b}/{rest}',
  ])
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(7)
  expect(document.paths['/files/{a}.{b}'].get.parameters[1].schema.pattern).toBe('^(?:(?:y|z)+)$')
  for (const { template, method } of operations) {
    const path = template.replace('{a}', 'x').replace('{b}', 'z').replace('{rest}', 'r')
    expect(await (await get(path, { method })).json(), template).toEqual({ echo: { a: 'x', b: 'z' } })
  }
})

test('it shows nothing that the BFF hides or does not use', async () => {
  const schema = `
    type Query { find(by: By): Found, secretUnused: Int }
    input By { name: String, secretInput: Int @only(bffs: ["other"]) }
    enum Problem { LATE, SECRET_VALUE @tag(name: "internal") }
    union Found = Parcel | SecretMember
    type Parcel { problem: Problem, secretField: Int @only(bffs: ["other"]) }
    type SecretMember @only(bffs: ["other"]) { id: ID }`
  const routes = [
    { path: '/find', operation: 'query Find($by: By) { find(by: $by) { __typename ... on Parcel { problem } } }' },
    { path: '/secret-misfit', operation: '{ find { ... on Parcel { secretField } } }' },
    { path: '/secret-host', host: 'staff.example', operation: '{ secretUnused }' },
  ]
  const other = { profile: 'mobile', port: 0, routes: [{ path: '/secret-route', operation: '1.graphql' }] }

  const { document } = await describedGateway(schema, routes, {
    ...MOCK,
    bff: { hideTags: ['internal'] },
    config: { bffs: { other } },
  })

  expect(Object.keys(document.paths)).toEqual(['/find'])
  expect(JSON.stringify(document)).not.toMatch(/secret/i)
  expect(document.components.schemas).toMatchObject({ Problem: { type: 'object' }, Problem_2: { enum: ['LATE'] } })
})

test("a host's document has the routes that answer for it", async () => {
  const routes = [
    { path: '/home/:a', operation: 'query Usual($a: String) { echo(a: $a) { a } }' },
    { path: '/home/:b', host: 'staff.example', operation: 'query Staff($b: String) { echo(b: $b) { b } }' },
  ]
  const { document, url } = await describedGateway(ECHO, routes, MOCK)
  const idsIn = ({ paths }) => Object.values(paths).map(({ get }) => get.operationId)

  const headers = { host: 'Staff.example:443' }
  const ofStaff = await json(await new Promise((resolve) => request(`${url}/openapi.json`, { headers }, resolve).end()))

  expect([idsIn(document), idsIn(ofStaff)]).toEqual([['Usual'], ['Staff']])
  expect(ofStaff.info.version).not.toBe(document.info.version)
})

test("it is behind the BFF's pipeline, and says which routes need a token", async () => {
  const operation = '{ echo { a } }'
  const routes = [
    { path: '/mine', operation },
    { path: '/open', operation, anonymous: true },
  ]
  const pipeline = [{ auth: { jwt: { secret: SECRET, cookie: 'token' } } }]
  const headers = await bearer({ sub: '1' })

  const { document, get } = await describedGateway(ECHO, routes, { ...MOCK, headers, bff: { pipeline } })

  expect((await get('/openapi.json')).status).toBe(401)
  expect(document.paths['/mine'].get.security).toEqual([{ bearer: [] }, { cookie: [] }])
  expect(document.paths['/open'].get.security).toEqual([{ bearer: [] }, { cookie: [] }, {}])
  expect(document.components.securitySchemes.cookie).toEqual({ type: 'apiKey', in: 'cookie', name: 'token' })
})

test('no route takes its path, and it goes when introspection does', async () => {
  const gatewayWith = (path, bff = {}) =>
    gatewayFor(
      ECHO,
      {},
      {
        ...MOCK,
        files: { 'a.graphql': '{ echo { a } }' },
        bff: { ...bff, routes: [{ path, operation: 'a.graphql' }] },
      },
    )
  const [open, closed] = [await gatewayWith('/*'), await gatewayWith('/*', { introspection: false, pipeline: [AUTH] })]

  expect(await (await open.get('/openapi.json/')).json()).toMatchObject({ openapi: '3.1.0' })
  expect((await open.post('/openapi.json', {})).headers.get('allow')).toBe('GET, HEAD')
  expect((await closed.get('/openapi.json', { headers: await bearer({ sub: '1' }) })).status).toBe(404)
  await expect(gatewayWith('/openapi.json')).rejects.toThrow("/openapi.json is one of Weft's own paths")
})
