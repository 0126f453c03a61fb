import { describe, expect, test } from 'vitest'
import { inTurn, reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import {
  documentOf,
  gatewayForDocument,
  giving,
  INTEGER,
  json,
  listOf,
  object,
  ref,
  STRING,
  taking,
} from './support.ts'

const VALUES = {
  list: [listOf(STRING), '["a b", "c,d"]'],
  object: [object({ r: INTEGER, g: INTEGER }), '{ r: 1, g: 2 }'],
  text: [STRING, '"a/b"'],
}

async function sentFor(parameter, literal, version = { openapi: '3.0.3' }) {
  const path = parameter.in === 'path' ? '/thing/{v}' : '/thing'
  const get = { operationId: 'thing', parameters: [{ name: 'v', ...parameter }], responses: { 204: {} } }
  const { query, calls, requests } = await gatewayForDocument(
    { ...version, paths: { [path]: { get } } },
    { '*': reply(204) },
  )
  expect(await query(`{ thing(v: ${literal}) }`)).toEqual({ data: { thing: true } })
  const { headers } = requests[0]
  return { header: headers.v, cookie: headers.cookie }[parameter.in] ?? calls[0].replace('GET /thing', '')
}

test.each([
  ['query', undefined, undefined, 'list', '?v=a%20b&v=c%2Cd'],
  ['query', 'form', false, 'list', '?v=a%20b,c%2Cd'],
  ['query', 'spaceDelimited', false, 'list', '?v=a%20b%20c%2Cd'],
  ['query', 'pipeDelimited', false, 'list', '?v=a%20b%7Cc%2Cd'],
  ['query', 'form', true, 'object', '?r=1&g=2'],
  ['query', 'form', false, 'object', '?v=r,1,g,2'],
  ['query', 'deepObject', true, 'object', '?v%5Br%5D=1&v%5Bg%5D=2'],
  ['path', undefined, undefined, 'text', '/a%2Fb'],
  ['path', 'simple', false, 'list', '/a%20b,c%2Cd'],
  ['path', 'simple', false, 'object', '/r,1,g,2'],
  ['path', 'simple', true, 'object', '/r=1,g=2'],
  ['path', 'label', false, 'text', '/.a%2Fb'],
  ['path', 'label', false, 'list', '/.a%20b,c%2Cd'],
  ['path', 'label', true, 'list', '/.a%20b.c%2Cd'],
  ['path', 'matrix', false, 'text', '/;v=a%2Fb'],
  ['path', 'matrix', false, 'list', '/;v=a%20b,c%2Cd'],
  ['path', 'matrix', true, 'list', '/;v=a%20b;v=c%2Cd'],
  ['path', 'matrix', true, 'object', '/;r=1;g=2'],
  ['header', undefined, undefined, 'list', 'a b,c,d'],
  ['header', 'simple', true, 'object', 'r=1,g=2'],
  ['cookie', undefined, undefined, 'text', 'v=a%2Fb'],
  ['cookie', 'form', false, 'object', 'v=r,1,g,2'],
])('in the %s, style %s with explode %s writes a %s as %s', async (place, style, explode, kind, written) => {
  const [schema, literal] = VALUES[kind]

  expect(await sentFor({ in: place, style, explode, schema }, literal)).toBe(written)
})

test.each([
  [undefined, '?v=1,2'],
  ['ssv', '?v=1%202'],
  ['tsv', '?v=1%092'],
  ['pipes', '?v=1%7C2'],
  ['multi', '?v=1&v=2'],
])("OpenAPI 2.0's collectionFormat %s writes %s", async (collectionFormat, written) => {
  const parameter = { in: 'query', ...listOf(INTEGER), collectionFormat }

  expect(await sentFor(parameter, '[1, 2]', { swagger: '2.0' })).toBe(written)
})

test('a parameter with JSON content is sent as JSON', async () => {
  const written = await sentFor({ in: 'query', ...json(VALUES.object[0]) }, '{ r: 1 }')

  expect(new URLSearchParams(written).get('v')).toBe('{"r":1}')
})

test('a label cannot lead out of its path', async () => {
  const parameters = [{ name: 'v', in: 'path', style: 'label', schema: STRING }]
  const document = documentOf({ '/a/{v}/b': { get: { operationId: 'thing', parameters, responses: { 204: {} } } } })
  const { query, calls } = await gatewayForDocument(document)

  expect(codesOf(await query('{ thing(v: ".") }'))).toEqual(['thing BAD_USER_INPUT'])
  expect(calls).toEqual([])
})

test('parameters of one name stay apart, and none is sent for its default', async () => {
  const named = (name, place) => ({ name, in: place, schema: { ...STRING, default: 'x' } })
  const post = {
    operationId: 'send',
    parameters: [named('id', 'query'), named('input', 'query'), named('page-size', 'query'), named('left', 'query')],
    requestBody: json(STRING),
    responses: { 204: {} },
  }
  const document = documentOf({ '/rows/{id}': { parameters: [named('id', 'path')], post } })
  const { query, calls, requests } = await gatewayForDocument(document, { '*': reply(204) })

  await query('mutation { send(id: "1", idQuery: "2", inputQuery: "3", pageSize: "4", input: "5") }')

  expect([calls, requests[0].body]).toEqual([['POST /rows/1?id=2&input=3&page-size=4'], '"5"'])
})

test('a header that the config sets or forwards, or that tells who is calling, is no argument', async () => {
  const names = ['X-Api-Key', 'X-Tenant', 'Authorization', 'X-Forwarded-For', 'X-Trace']
  const parameters = names.map((name) => ({ name, in: 'header', required: true, schema: STRING }))
  const upstream = { headers: { 'x-api-key': 'secret' }, forwardHeaders: ['x-tenant'] }
  const document = documentOf(giving(STRING, { parameters }))
  const { query, requests } = await gatewayForDocument(document, { '/thing': 'a' }, { upstream })

  expect(await query('{ thing(xTrace: "t") }', {}, { 'x-tenant': 'one' })).toEqual({ data: { thing: 'a' } })
  expect(requests[0].headers).toMatchObject({ 'x-api-key': 'secret', 'x-tenant': 'one', 'x-trace': 't' })
})

test('a path parameter that the route puts in its query is sent there', async () => {
  const parameters = [{ name: 'words', in: 'path', required: true, schema: STRING }]
  const get = { operationId: 'thing', parameters, responses: { 204: {} } }
  const { query, calls } = await gatewayForDocument(documentOf({ '/find?q={words}': { get } }), { '*': reply(204) })

  await query('{ thing(q: "a&b") }')

  expect(calls).toEqual(['GET /find?q=a%26b'])
})

test('a document cannot write a template', async () => {
  const get = { operationId: 'thing', parameters: [{ name: '${env.HOME}', in: 'query' }], responses: { 204: {} } }
  const document = documentOf({ '/a?fixed=$home': { get } })
  const { query, requests } = await gatewayForDocument(document, { '*': reply(204) })

  await query('{ thing(envHome: "b") }')

  expect([...requests[0].query]).toEqual([
    ['fixed', '$home'],
    ['${env.HOME}', 'b'],
  ])
})

describe('a body', () => {
  const routes = { '/thing': reply(204) }
  const formOf = ({ body, headers }) => new Response(body, { headers }).formData()

  test('as a form follows the encoding of each property', async () => {
    const schema = object({
      tags: listOf(STRING),
      ids: listOf(INTEGER),
      card: object({ no: STRING }),
      meta: object({ a: INTEGER }),
    })
    const encoding = { ids: { explode: false }, card: { style: 'deepObject', explode: true } }
    const document = documentOf(taking(schema, 'application/x-www-form-urlencoded', encoding))
    const { query, requests } = await gatewayForDocument(document, routes)

    await query('mutation { send(input: { tags: ["a", "b"], ids: [1, 2], card: { no: "4" }, meta: { a: 1 } }) }')

    expect([...(await formOf(requests[0]))].map((pair) => pair.join('='))).toEqual([
      'tags=a',
      'tags=b',
      'ids=1,2',
      'card[no]=4',
      'meta={"a":1}',
    ])
  })

  test.each([
    [
      '3',
      documentOf(taking(object({ title: STRING, photo: { type: 'string', format: 'binary' } }), 'multipart/form-data')),
    ],
    [
      '2.0',
      {
        swagger: '2.0',
        paths: {
          '/thing': {
            post: {
              operationId: 'send',
              responses: { 204: {} },
              parameters: [
                { name: 'title', in: 'formData', type: 'string' },
                { name: 'photo', in: 'formData', type: 'file' },
              ],
            },
          },
        },
      },
    ],
  ])('in parts carries a file, in OpenAPI %s', async (_version, document) => {
    const { query, requests } = await gatewayForDocument(document, routes)

    await query('mutation { send(input: { title: "é", photo: { base64: "aGk=", name: "a.png", type: "image/png" } }) }')

    const form = await formOf(requests[0])
    const photo = form.get('photo')
    expect([form.get('title'), photo.name, photo.type, await photo.text()]).toEqual(['é', 'a.png', 'image/png', 'hi'])
  })

  test.each(['multipart/form-data', 'application/form-data'])(
    'of type %s marks an object as JSON, and joins a list that is not exploded',
    async (type) => {
      const schema = object({ meta: object({ a: INTEGER }), ids: listOf(INTEGER), tags: listOf(STRING) })
      const document = documentOf(taking(schema, type, { ids: { explode: false } }))
      const { query, requests } = await gatewayForDocument(document, routes)

      await query('mutation { send(input: { meta: { a: 1 }, ids: [1, 2], tags: ["a", "b"] }) }')

      const parts = [...(await formOf(requests[0]))].map((pair) => pair.join('='))
      expect(parts).toEqual(['meta={"a":1}', 'ids=1,2', 'tags=a', 'tags=b'])
      expect(requests[0].body).toContain('name="meta"\r\nContent-Type: application/json\r\n')
    },
  )

  test.each([
    ['text/plain', object({ a: INTEGER }), '{ a: 1 }', '{"a":1}'],
    ['application/x-www-form-urlencoded', STRING, '"a=1"', 'a=1'],
    ['application/merge-patch+json', object({ a: INTEGER }), '{ a: 1 }', '{"a":1}'],
    ['text/csv', STRING, '"a,b"', 'a,b'],
    ['image/png', { type: 'string', format: 'binary' }, '"aGk="', 'hi'],
  ])('of type %s is sent as that', async (type, schema, literal, body) => {
    const { query, requests } = await gatewayForDocument(documentOf(taking(schema, type)), routes)

    await query(`mutation { send(input: ${literal}) }`)

    expect(requests).toMatchObject([{ body, headers: { 'content-type': type } }])
  })
})

describe('a reply', () => {
  const answering = (responses, schemas?) =>
    documentOf({ '/thing': { post: { operationId: 'send', responses } } }, schemas)

  test('that is a 204 with empty content is true', async () => {
    const { query } = await gatewayForDocument(answering({ 204: { content: {} } }), { '/thing': reply(204) })

    expect(await query('mutation { send }')).toEqual({ data: { send: true } })
  })

  test.each(['text/plain', 'text/html', 'application/xml'])('of type %s is a string', async (type) => {
    const document = answering({ 200: { content: { [type]: {} } } })
    const routes = { '/thing': reply(200, '<p>1</p>', { 'content-type': type }) }
    const { query, requests } = await gatewayForDocument(document, routes)

    expect(await query('mutation { send }')).toEqual({ data: { send: '<p>1</p>' } })
    expect(requests[0].headers.accept).toBe(type)
  })

  test.each([
    ['only an example', { examples: { 'application/json': { id: 1 } } }],
    ['the format binary', json({ type: 'string', format: 'binary' })],
  ])('in JSON that has %s is handed over', async (_what, response) => {
    const { query } = await gatewayForDocument(answering({ 200: response }), { '/thing': { id: 2 } })

    expect(await query('mutation { send }')).toEqual({ data: { send: { id: 2 } } })
  })

  test('to a HEAD is true, whatever body the document gives it', async () => {
    const head = { operationId: 'probe', responses: { 200: json(object({ id: STRING })) } }
    const { query } = await gatewayForDocument(documentOf({ '/thing': { head } }), { '/thing': reply(200) })

    expect(await query('mutation { probe }')).toEqual({ data: { probe: true } })
  })

  test('is the member that its status names, and a 500 is a coded error', async () => {
    const schemas = { Order: object({ id: STRING }), Job: object({ id: STRING }) }
    const document = answering({ 200: json(ref('Order')), 202: json(ref('Job')), 207: json(listOf(STRING)) }, schemas)
    const answers = inTurn(reply(202, { id: 'j' }), reply(200, { id: 'o' }), reply(207, ['a']), reply(500, { id: 'x' }))
    const { query } = await gatewayForDocument(document, { '/thing': answers })
    const send = () =>
      query('mutation { send { ... on Order { id } ... on Job { job: id } ... on SendResult207 { stringList } } }')

    expect(await send()).toEqual({ data: { send: { job: 'j' } } })
    expect(await send()).toEqual({ data: { send: { id: 'o' } } })
    expect(await send()).toEqual({ data: { send: { stringList: ['a'] } } })
    expect(codesOf(await send())).toEqual(['send UPSTREAM_ERROR'])
  })
})

describe('joins', () => {
  const schemas = { Post: object({ title: STRING, author_id: INTEGER }), User: object({ id: INTEGER, name: STRING }) }
  const link = { operationId: 'getUser', parameters: { id: '$response.body#/author_id' } }
  const id = { name: 'id', in: 'path', schema: INTEGER }
  const paths = {
    '/posts': { get: { operationId: 'posts', responses: { 200: json(listOf(ref('Post'))) } } },
    '/posts/{id}': { get: { parameters: [id], responses: { 200: { ...json(ref('Post')), links: { author: link } } } } },
    '/users/{id}': { get: { operationId: 'getUser', parameters: [id], responses: { 200: json(ref('User')) } } },
  }
  const routes = {
    '/posts': [{ author_id: 1 }, { author_id: 1 }, {}],
    '/users/1': { name: 'One' },
    '/users': [{ id: 1, name: 'One' }],
  }
  const one = { author: { name: 'One' } }

  test('a link is a field, with one call for each distinct key', async () => {
    const { query, calls } = await gatewayForDocument(documentOf(paths, schemas), routes)

    expect(await query('{ posts { author { name } } }')).toEqual({ data: { posts: [one, one, { author: null }] } })
    expect(calls).toEqual(['GET /posts', 'GET /users/1'])
  })

  test('a link is no way round expose', async () => {
    const { query } = await gatewayForDocument(documentOf(paths, schemas), routes, { upstream: { expose: ['posts'] } })

    expect(codesOf(await query('{ posts { author { name } } }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
  })

  test('the local SDL can add one to an imported type', async () => {
    const schema = `extend type Post {
      writer: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.author_id}" })
    }`
    const { query, calls } = await gatewayForDocument(documentOf(paths, schemas), routes, { schema })

    expect(await query('{ posts { author: writer { name } } }')).toEqual({
      data: { posts: [one, one, { author: null }] },
    })
    expect(calls).toEqual(['GET /posts', 'GET /users?id=1'])
  })
})

test('a POST that says nothing of its reply gives its body as a query, and true as a mutation', async () => {
  const post = (operationId, status) => ({ post: { operationId, responses: { [status]: {} } } })
  const document = documentOf({ '/find': post('find', 200), '/ping': post('ping', 204), '/add': post('add', 201) })
  const routes = { '/ping': reply(204), '*': { hits: [1] } }
  const { query, calls } = await gatewayForDocument(document, routes, { upstream: { queries: ['find', 'ping'] } })

  expect(await query('{ find }')).toEqual({ data: { find: { hits: [1] } } })
  expect(await query('{ ping }')).toEqual({ data: { ping: true } })
  expect(await query('mutation { add }')).toEqual({ data: { add: true } })
  expect(calls).toEqual(['POST /find', 'POST /ping', 'POST /add'])
})

test.each([
  ['/users/:id', 'id', 'getUsersById', '/users/7'],
  ['/users/:id/:all', 'id', 'getUsersByIdAll', '/users/7/:all'],
  ['/users/{id}:id', 'id', 'getUsersByIdId', '/users/7:id'],
  ['/users/{id}', 'Id', 'getUsersById', '/users/7'],
])('the path %s takes the parameter %s', async (path, name, field, called) => {
  const parameters = [{ name, in: 'path', schema: INTEGER }]
  const document = documentOf({ [path]: { parameters, get: { responses: { 204: {} } } } })
  const { query, calls } = await gatewayForDocument(document, { '*': reply(204) })

  expect(await query(`{ ${field}(id: 7) }`)).toEqual({ data: { [field]: true } })
  expect(calls).toEqual([`GET ${called}`])
})
