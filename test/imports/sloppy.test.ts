import fc from 'fast-check'
import { assertName } from 'graphql'
import { expect, test } from 'vitest'
import { assignNames, camelCase, enumValueName } from '../../src/schema/imports/names.ts'
import { problemsOf } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { configFor } from './support.ts'

const ODD = [
  'id',
  'ID',
  'input',
  'Query',
  'JSON',
  'a-b',
  'a_b',
  'aB',
  '',
  ' ',
  '1',
  '__x',
  '__proto__',
  'constructor',
  'true',
  'é',
]
const text = fc.constantFrom(
  ...ODD,
  '$GT',
  '${env.NO}',
  '"""',
  'a\nb',
  "a'b",
  '$.a',
  'a.b',
  '[]',
  '{x}',
  '*',
  'name',
  'value',
)
const junk = fc.constantFrom(null, 0, true, 'text', [], {}, [null], { $ref: '#/nowhere' })
const sloppy = (arbitrary) => fc.oneof({ weight: 12, arbitrary }, { weight: 1, arbitrary: junk })
const some = (fields) => sloppy(fc.record(fields, { requiredKeys: [] }))
const few = (item) => sloppy(fc.array(item, { maxLength: 3 }))
const map = (key, value) => sloppy(fc.dictionary(key, value, { maxKeys: 3 }))

const NAMES = ['Pet', 'pet', 'PetInput', 'Query', 'String', 'a b', '1']
const reference = fc.constantFrom(...NAMES).map((name) => `#/components/schemas/${name}`)
const literal = fc.oneof(text, fc.constantFrom(1, -1, 1.5, 2 ** 60, true, null), fc.jsonValue({ maxDepth: 1 }))

const { schema } = fc.letrec((tie) => {
  const inner = tie('schema')
  const notes = {
    description: sloppy(text),
    deprecated: fc.boolean(),
    example: literal,
    default: literal,
    nullable: fc.boolean(),
  }
  const type = sloppy(
    fc.constantFrom('string', 'integer', 'number', 'boolean', 'file', ['string', 'null'], ['string', 'integer']),
  )
  const discriminator = some({ propertyName: text, mapping: map(text, reference) })
  return {
    schema: fc.oneof(
      { maxDepth: 3 },
      some({
        ...notes,
        type,
        format: fc.constantFrom('int64', 'binary', 'date-time'),
        enum: few(literal),
        readOnly: fc.boolean(),
      }),
      fc.record({ $ref: reference }),
      fc.record({ properties: map(text, inner), required: few(text) }),
      some({ ...notes, properties: map(text, inner), additionalProperties: inner, discriminator, allOf: few(inner) }),
      fc.record({ type: fc.constant('array'), items: inner }),
      fc.record({ oneOf: few(inner), discriminator }, { requiredKeys: ['oneOf'] }),
    ),
  }
})

const style = fc.constantFrom('form', 'matrix', 'label', 'deepObject', 'pipeDelimited', 'odd')
const type = fc.constantFrom(
  'application/json',
  'multipart/form-data',
  'application/x-www-form-urlencoded',
  'text/plain',
  '*/*',
)
const content = map(
  type,
  fc.record({ schema, example: literal, encoding: map(text, some({ style })) }, { requiredKeys: ['schema'] }),
)
const place = fc.constantFrom('query', 'path', 'header', 'cookie', 'body', 'formData')
const parameter = sloppy(
  fc.record({ name: text, in: place, schema, style, required: fc.boolean(), deprecated: fc.boolean() }),
)
const link = fc.record({
  operationId: text,
  parameters: map(
    text,
    fc.oneof(
      text,
      text.map((name) => `$response.body#/${name}`),
    ),
  ),
})
const response = sloppy(fc.record({ content, links: map(text, link) }))
const operation = some({
  operationId: sloppy(text),
  parameters: few(parameter),
  requestBody: some({ content, required: fc.boolean() }),
  responses: map(fc.constantFrom('200', '201', '204', '2XX', 'default'), response),
})
const path = fc.oneof(
  fc.constantFrom('/', '/a/{id}', '/{a-b}.{aB}', '/a b', '/{}', '/%zz', 'a//b'),
  text.map((one) => `/a?q=${one}`),
  text,
)
const document = fc.record({
  paths: map(path, some({ get: operation, post: operation, parameters: few(parameter) })),
  schemas: fc.record(Object.fromEntries(NAMES.map((name) => [name, schema]))),
})

test('however sloppy a document is, it gives a valid schema and at worst warnings', async () => {
  const config = configFor({ api: { rest: 'http://127.0.0.1:1', openapi: 'api.json', expose: ['*'] } })
  const loads = fc.asyncProperty(document, async ({ paths, schemas }) => {
    const api = { openapi: '3.0.0', paths, components: { schemas } }
    const problems = await problemsOf({ 'weft.yaml': config, 'api.json': api }, 'serve')

    expect(problems.filter((problem) => !problem.includes(': warning: '))).toEqual([])
  })
  await fc.assert(loads, seeded(150))
})

test('any spellings get legal names of their own, whatever their order', () => {
  const spellings = fc.uniqueArray(fc.oneof(text, fc.string({ unit: 'binary', maxLength: 4 })), { maxLength: 12 })
  const areNamed = fc.property(spellings, fc.constantFrom(camelCase, enumValueName), (given, spell) => {
    const namesOf = (all) => assignNames(all.map((spelling) => ({ name: spell(spelling), spelling })))
    const names = namesOf(given)

    expect(new Set(names.map(assertName)).size).toBe(given.length)
    expect(names.filter((name) => name.startsWith('__'))).toEqual([])
    expect(namesOf(given.toReversed())).toEqual(names.toReversed())
  })
  fc.assert(areNamed, seeded(500))
})
