import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { collectBundle } from '../../src/gateway/services/collect-bundle.ts'
import { startShop } from '../admin/support.ts'
import { problemsOfFilter, proxyFor, send } from '../proxy/support.ts'
import { writeProject } from '../support/project.ts'

const FILES = {
  'schemas/order.json': {
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    $id: 'https://shop.example/order',
    type: 'object',
    required: ['email', 'lines'],
    additionalProperties: false,
    properties: {
      email: { type: 'string', format: 'email' },
      lines: { type: 'array', items: { $ref: 'line.yaml' } },
      'ship to': { enum: ['home'] },
    },
  },
  'schemas/line.yaml': Buffer.from(
    '\ufeffproperties:\r\n  count: { type: integer, minimum: 1, default: 1 }\r\n',
    'utf16le',
  ),
}
const validating = (validate, route?) => proxyFor({ '*': {} }, [{ validate }], { files: FILES, route })
const mistakesOf = ({ json }) => json().details.map((one) => `${one.in} ${one.path} ${one.message}`)

test('a 400 lists each wrong field, and makes no call', async () => {
  const { send, calls } = await validating({ body: 'schemas/order.json' })

  const refused = await send('/a', {
    body: { lines: [{ count: 1 }, { count: 0 }, { count: '1' }], 'ship to': 'x', more: 1 },
  })

  expect([refused.status, refused.json().code, calls]).toEqual([400, 'BAD_USER_INPUT', []])
  expect(mistakesOf(refused)).toEqual([
    'body $.email is required',
    'body $.more is not allowed',
    'body $.lines[1].count must be >= 1',
    'body $.lines[2].count must be integer',
    'body $["ship to"] must be one of ["home"]',
  ])
  expect(mistakesOf(await send('/a', { body: { email: 'a', lines: Array(200).fill({ count: 0 }) } }))).toHaveLength(100)
})

test('a body that fits goes on byte for byte', async () => {
  const { send, requests } = await validating({ body: 'schemas/order.json' })
  const text = '{ "email": "a@b.example", "lines": [{}, { "count": 9007199254740993 }] }'

  await send('/a', { body: text, headers: { 'content-type': 'application/json' } })
  await send('/a', {
    body: gzipSync(text),
    headers: { 'content-type': 'application/json', 'content-encoding': 'gzip' },
  })

  expect(requests.map(({ body }) => body)).toEqual([text, gzipSync(text).toString()])
})

test('a body that is missing, broken or of another type does not get past, and a GET needs none', async () => {
  const { send, calls } = await validating({ body: { type: 'object' } })
  const statusFor = async (body, type) => (await send('/a', { body, headers: { 'content-type': type } })).status

  expect([
    await statusFor('', 'application/json'),
    await statusFor('{', 'application/json'),
    await statusFor('{}', 'text/plain'),
  ]).toEqual([400, 400, 415])
  await send('/a')
  expect(calls).toEqual(['GET /a'])
})

test('parameters and forms are read by the types of their schema, and go on as they were', async () => {
  const numbers = {
    properties: { id: { type: 'integer' }, ids: { type: 'array', items: { type: 'integer' } } },
    required: ['id'],
  }
  const { send, calls } = await validating({ query: numbers, params: numbers, body: numbers }, { path: '/:id' })
  const form = (body) => ({ body, headers: { 'content-type': 'application/x-www-form-urlencoded' } })

  await send('/7?id=07&ids=1', form('id=1'))
  const refused = await send('/x?ids=1&ids=y', form('id=z'))

  expect(calls).toEqual(['POST /7?id=07&ids=1'])
  expect(mistakesOf(refused)).toEqual([
    'params $.id must be integer',
    'query $.id is required',
    'query $.ids[1] must be integer',
    'body $.id must be integer',
  ])
})

test.each([
  [{ items: [{ type: 'string' }] }],
  [
    {
      $schema: 'http://json-schema.org/draft-07/schema#',
      items: [{ $ref: '#/definitions/a' }],
      definitions: { a: { type: 'string' } },
    },
  ],
  [{ prefixItems: [{ type: 'string' }] }],
])('the draft of %j is found', async (body) => {
  const { send } = await validating({ body })

  expect(mistakesOf(await send('/a', { body: [1, 2] }))).toEqual(['body $[0] must be string'])
})

test("a service's schemas are published with it", async () => {
  const { admin, backend, url } = await startShop()
  const routes = [
    { path: '/orders', proxy: { upstream: 'orders' }, pipeline: [{ validate: { body: 'schemas/order.json' } }] },
  ]
  const folder = writeProject({
    ...FILES,
    'orders.yaml': { name: 'orders', upstreams: { orders: { rest: backend.url } }, routes },
  })

  await admin.call('PUT', '/services/orders', (await collectBundle(`${folder}/orders.yaml`)).bundle)

  expect(mistakesOf(await send(url, '/orders', { body: { email: 'a@b.example', lines: [{ count: 0 }] } }))).toEqual([
    'body $.lines[0].count must be >= 1',
  ])
})

test.each([
  [{}, 'needs a schema for'],
  [{ body: 'none.json' }, 'cannot read none.json'],
  [{ body: 'broken.json' }, 'broken.json:2:8: this is not valid JSON'],
  [{ body: { type: 'text' } }, 'this JSON Schema cannot be used'],
  [{ body: { $ref: 'https://schemas.example/a.json' } }, 'save that beside it'],
  [{ body: { $schema: 'http://json-schema.org/draft-04/schema#' } }, 'Weft reads draft-07, 2019-09, 2020-12'],
  [{ body: { requird: ['a'], example: 1 } }, 'warning: in this JSON Schema: unknown keyword: "requird"'],
  [{ body: { format: 'e-mail' } }, 'unknown format "e-mail"'],
])('%j is reported', async (validate, problem) => {
  expect(await problemsOfFilter({ validate }, { 'broken.json': '{\n  "a": }' })).toEqual([
    expect.stringContaining(problem),
  ])
})

test('of a large body only the first mistake is told', async () => {
  const { send } = await validating({ body: { items: { type: 'string' } } })

  expect(mistakesOf(await send('/a', { body: Array(50).fill(1) }))).toHaveLength(50)
  expect(mistakesOf(await send('/a', { body: Array(5000).fill(1) }))).toEqual(['body $[0] must be string'])
})

test('uniqueItems goes by value, also in a long list', async () => {
  const { send } = await validating({ body: { uniqueItems: true } })
  const long = Array.from({ length: 50_000 }, (_, id) => ({ id }))
  const twins = [
    { a: 1, b: [2] },
    { b: [2], a: 1 },
  ]

  expect((await send('/a', { body: [...long, 1, '1', [1], [[1]], {}, [], null] })).status).toBe(200)
  expect(mistakesOf(await send('/a', { body: twins }))).toEqual(['body $ must NOT have duplicate items'])
})

test('JSON does not get past as a form', async () => {
  const { send } = await validating({ body: { required: ['title'] } })
  const headers = { 'content-type': 'application/x-www-form-urlencoded' }

  expect((await send('/a', { body: '{"note":"&title=a&"}', headers })).status).toBe(415)
})
