import { describe, expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import {
  BOOLEAN,
  documentOf,
  gatewayForDocument,
  giving,
  INTEGER,
  importedDocument,
  json,
  listOf,
  object,
  ref,
  STRING,
  taking,
} from './support.ts'

const bodyOf = ({ body }) => JSON.parse(body)

test('each kind of value has its type, and every output is nullable', async () => {
  const Row = object(
    {
      count: INTEGER,
      id: { type: 'integer', format: 'int64' },
      price: { type: 'number' },
      is_new: BOOLEAN,
      at: { type: 'string', format: 'date-time' },
      tags: listOf(STRING),
      labels: { type: 'object', additionalProperties: STRING },
      owner: object({ name: STRING }),
      anything: {},
    },
    ['id', 'tags'],
  )
  const { shapeOf } = await importedDocument(documentOf(giving(ref('Row')), { Row }))

  expect(shapeOf('Row')).toBe(
    'type Row { count: Int id: BigInt price: Float isNew: Boolean at: DateTime tags: [String] labels: JSON ' +
      'owner: RowOwner anything: JSON }',
  )
})

test('an int64 keeps its digits, in a path, a body and a reply', async () => {
  const long = { type: 'integer', format: 'int64' }
  const put = {
    operationId: 'put',
    parameters: [{ name: 'id', in: 'path', schema: long }],
    requestBody: json(ref('Row')),
    responses: { 200: json(ref('Row')) },
  }
  const document = documentOf({ '/rows/{id}': { put } }, { Row: object({ id: long }) })
  const { query, calls, requests } = await gatewayForDocument(document, { '*': ({ body }) => reply(200, body) })

  const result = await query('mutation { put(id: "9007199254740993", input: { id: "9007199254740995" }) { id } }')

  expect(result).toEqual({ data: { put: { id: '9007199254740995' } } })
  expect([calls, requests[0].body]).toEqual([['PUT /rows/9007199254740993'], '{"id":9007199254740995}'])
})

test.each([
  ['2.0', { type: 'string', 'x-nullable': true }],
  ['3.0', { type: 'string', nullable: true }],
  ['3.1', { type: ['string', 'null'] }],
  ['3.1, as a choice', { anyOf: [STRING, { type: 'null' }] }],
])('a required property that may be null, as %s spells it, takes null', async (_version, note) => {
  const document = documentOf(taking(ref('Row')), { Row: object({ name: STRING, note }, ['name', 'note']) })
  const { query, requests } = await gatewayForDocument(document, { '/thing': reply(204) })

  expect(await query('mutation { send(input: { name: "a", note: null }) }')).toEqual({ data: { send: true } })
  expect(requests.map(bodyOf)).toEqual([{ name: 'a', note: null }])
  expect(codesOf(await query('mutation { send(input: { note: "b" }) }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
})

test('a PATCH leaves out a property that has a default, and a required property may come back null', async () => {
  const Row = object({ name: STRING, size: { type: 'integer', default: 5 } }, ['name'])
  const patch = { operationId: 'patch', requestBody: json(ref('Row')), responses: { 200: json(ref('Row')) } }
  const document = documentOf({ '/row': { patch } }, { Row })
  const { query, requests } = await gatewayForDocument(document, { '/row': { name: null, size: 1 } })

  const result = await query('mutation { patch(input: { name: "a" }) { name size } }')

  expect(result).toEqual({ data: { patch: { name: null, size: 1 } } })
  expect(requests.map(bodyOf)).toEqual([{ name: 'a' }])
  expect((await importedDocument(document)).text).toContain('"Default: 5"')
})

test('readOnly is no input, even if required, and writeOnly is no output', async () => {
  const User = object({ id: { ...STRING, readOnly: true }, name: STRING, password: { ...STRING, writeOnly: true } }, [
    'id',
    'password',
  ])
  const post = { requestBody: json(ref('User')), responses: { 201: json(ref('User')) } }
  const { shapeOf } = await importedDocument(documentOf({ '/users': { post } }, { User }))

  expect(shapeOf('User')).toBe('type User { id: String name: String }')
  expect(shapeOf('UserInput')).toBe('input UserInput { name: String password: String! }')
})

test('odd names are legal outside, and stay as they are on the wire', async () => {
  const Rule = object({
    'first-name': STRING,
    first_name: STRING,
    '2fa': BOOLEAN,
    '@id': STRING,
    ['__proto__']: STRING,
    operator: { enum: ['not equal', '<=', 'true', '', 'é'] },
    level: { type: 'integer', enum: [1, -1] },
  })
  const post = { operationId: 'save-rule', requestBody: json(ref('Rule')), responses: { 200: json(ref('Rule')) } }
  const document = documentOf({ '/rules': { post } }, { Rule })
  const { query, requests } = await gatewayForDocument(document, { '/rules': ({ body }) => reply(200, body) })
  const input = {
    firstName: 'a',
    firstName_dash: 'b',
    _2fa: true,
    id: 'c',
    proto: 'd',
    operator: 'not_equal',
    level: '_1',
  }

  const result = await query(`mutation($input: RuleInput) { saveRule(input: $input) { ${Object.keys(input)} } }`, {
    input,
  })

  expect(result).toEqual({ data: { saveRule: input } })
  expect(requests[0].body).toBe(
    '{"first-name":"b","first_name":"a","2fa":true,"@id":"c","__proto__":"d","operator":"not equal","level":1}',
  )
  expect((await importedDocument(document)).shapeOf('RuleOperator')).toBe(
    'enum RuleOperator { not_equal lt_eq TRUE empty e }',
  )
})

test('allOf joins its parts, and a schema may hold itself', async () => {
  const schemas = {
    Named: object({ name: STRING }),
    Folder: { allOf: [ref('Named'), object({ children: listOf(ref('Folder')), parent: { allOf: [ref('Folder')] } })] },
  }
  const routes = { '/thing': { name: 'a', children: [{ name: 'b', parent: { name: 'a' } }] } }
  const { query } = await gatewayForDocument(documentOf(giving(ref('Folder')), schemas), routes)

  expect(await query('{ thing { name children { __typename parent { name } } } }')).toEqual({
    data: { thing: { name: 'a', children: [{ __typename: 'Folder', parent: { name: 'a' } }] } },
  })
})

test("an envelope's payload is a list where one use of it says so", async () => {
  const schemas = {
    Envelope: object({ data: { type: 'object' } }),
    Page: { allOf: [ref('Envelope'), object({ data: listOf(ref('Row')) })] },
    Row: object({ name: STRING }),
  }
  const { shapeOf } = await importedDocument(documentOf(giving(ref('Page')), schemas))

  expect(shapeOf('Page')).toBe('type Page { data: [Row] }')
})

test('schemas that hold only themselves end as JSON', async () => {
  const schemas = {
    Loop: ref('Loop'),
    Nest: listOf(ref('Nest')),
    Either: { oneOf: [ref('Either'), { allOf: [ref('Either')] }] },
    Row: object({ loop: ref('Loop'), nest: ref('Nest'), either: ref('Either') }),
  }
  const { shapeOf } = await importedDocument(documentOf(giving(ref('Row')), schemas))

  expect(shapeOf('Row')).toBe('type Row { loop: JSON nest: [JSON] either: JSON }')
})

test('what an object has beyond its properties is one field, both ways', async () => {
  const Row = { ...object({ name: STRING }), additionalProperties: INTEGER }
  const post = { operationId: 'save', requestBody: json(ref('Row')), responses: { 200: json(ref('Row')) } }
  const routes = { '/rows': ({ body }) => reply(200, body) }
  const { query, requests } = await gatewayForDocument(documentOf({ '/rows': { post } }, { Row }), routes)

  const result = await query(
    'mutation { save(input: { name: "a", additionalProperties: { b: 1 } }) { additionalProperties } }',
  )

  expect(requests.map(bodyOf)).toEqual([{ name: 'a', b: 1 }])
  expect(result).toEqual({ data: { save: { additionalProperties: { b: 1 } } } })
})

test('descriptions and deprecations carry over, and stay text', async () => {
  const description = 'Says """${env.HOME}""" \\\nand more'
  const Row = { ...object({ old: { ...STRING, deprecated: true, description } }), description: 'A row.' }
  const document = documentOf(giving(ref('Row'), { summary: 'Gets it.', deprecated: true }), { Row })
  const { query } = await gatewayForDocument(document)
  const fields = 'description fields(includeDeprecated: true) { description isDeprecated }'

  const { data } = await query(`{ row: __type(name: "Row") { ${fields} } root: __type(name: "Query") { ${fields} } }`)

  expect(data.row).toEqual({ description: 'A row.', fields: [{ description, isDeprecated: true }] })
  expect(data.root.fields).toEqual([{ description: 'Gets it.', isDeprecated: true }])
})

describe('a choice of outputs', () => {
  const PETS = {
    Pet: object({ kind: STRING, name: STRING }, ['kind']),
    Cat: { allOf: [ref('Pet'), object({ lives: INTEGER })] },
    Dog: { allOf: [ref('Pet'), object({ tricks: INTEGER })] },
  }
  async function membersOf(schema, schemas, rows, openapi?) {
    const { queryBothWays } = await gatewayForDocument(documentOf(giving(listOf(schema)), schemas, openapi), {
      '/thing': rows,
    })
    const result = await queryBothWays('{ thing { __typename } }')
    return [...result.data.thing.map((row) => row?.__typename ?? null), ...codesOf(result)]
  }

  test('over allOf members, with an inline discriminator, is a union that picks the right member', async () => {
    const discriminator = { propertyName: 'kind', mapping: { 'a cat': '#/components/schemas/Cat' } }
    const rows = [{ kind: 'a cat' }, { kind: 'Dog', lives: 1 }, { kind: 'fish' }]

    expect(await membersOf({ oneOf: [ref('Cat'), ref('Dog')], discriminator }, PETS, rows)).toEqual([
      'Cat',
      'Dog',
      null,
      'thing.2 UPSTREAM_BAD_RESPONSE',
    ])
  })

  test('is made of the schemas that extend one with a discriminator', async () => {
    const schemas = { ...PETS, Pet: { ...PETS.Pet, discriminator: { propertyName: 'kind' } } }

    expect(await membersOf(ref('Pet'), schemas, [{ kind: 'Dog' }, { kind: 'fish' }])).toEqual(['Dog', 'PetBase'])
  })

  test('goes by a property with fixed values where the document names none', async () => {
    const schemas = { Card: object({ object: { const: 'card' } }), Bank: object({ object: { enum: ['bank'] } }) }
    const rows = [{ object: 'bank' }, { object: 'card' }]

    expect(await membersOf({ anyOf: [ref('Card'), ref('Bank')] }, schemas, rows, '3.1.0')).toEqual(['Bank', 'Card'])
  })

  test('goes by the required properties otherwise', async () => {
    const schemas = {
      Point: object({ x: INTEGER }, ['x']),
      Circle: object({ x: INTEGER, 'the-radius': INTEGER }, ['x', 'the-radius']),
    }
    const rows = [{ x: 1, 'the-radius': 2 }, { x: 1 }]

    expect(await membersOf({ oneOf: [ref('Point'), ref('Circle')] }, schemas, rows)).toEqual(['Circle', 'Point'])
  })

  test('puts an id that stands for an object in a member of its own', async () => {
    const document = documentOf(giving(listOf({ anyOf: [STRING, ref('Pet')] })), PETS)
    const { queryBothWays } = await gatewayForDocument(document, { '/thing': ['p1', { name: 'Rex' }] })

    expect(await queryBothWays('{ thing { ... on StringValue { string } ... on Pet { name } } }')).toEqual({
      data: { thing: [{ string: 'p1' }, { name: 'Rex' }] },
    })
  })
})

describe('a choice of inputs', () => {
  const schemas = { Card: object({ card_number: STRING }, ['card_number']), Bank: object({ iban: STRING }) }
  const choice = { oneOf: [ref('Card'), ref('Bank')] }
  const routes = { '/thing': reply(204) }

  test('sends the chosen member with no wrapper, at any depth, and refuses two', async () => {
    const document = documentOf(taking(object({ ways: listOf({ anyOf: [...choice.oneOf, STRING] }) })), schemas)
    const { query, requests } = await gatewayForDocument(document, routes)

    await query('mutation { send(input: { ways: [{ card: { cardNumber: "1" } }, { string: "tok" }] }) }')
    const both = await query('mutation { send(input: { ways: [{ card: { cardNumber: "1" }, bank: {} }] }) }')

    expect(requests.map(bodyOf)).toEqual([{ ways: [{ card_number: '1' }, 'tok'] }])
    expect(codesOf(both)).toEqual(['GRAPHQL_VALIDATION_FAILED'])
  })

  test("as a form is the chosen member's fields", async () => {
    const document = documentOf(taking(choice, 'application/x-www-form-urlencoded'), schemas)
    const { query, requests } = await gatewayForDocument(document, routes)

    expect(await query('mutation { send(input: { card: { cardNumber: "4 2" } }) }')).toEqual({ data: { send: true } })
    expect([...new URLSearchParams(requests[0].body)]).toEqual([['card_number', '4 2']])
  })
})
