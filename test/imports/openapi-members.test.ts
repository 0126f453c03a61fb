import { expect, test } from 'vitest'
import { codesOf } from '../support/gateway.ts'
import { documentOf, gatewayForDocument, giving, INTEGER, listOf, object, ref, STRING } from './support.ts'

// Which member of a union a reply is.

const oneOf = (...names) => ({ oneOf: names.map(ref) })
const extending = (name, properties = {}) => ({ allOf: [ref(name), object(properties)] })

async function answerOf(schema, schemas, body, selection) {
  const { queryBothWays } = await gatewayForDocument(documentOf(giving(schema), schemas), { '/thing': body })
  const result = await queryBothWays(`{ thing { ${selection} } }`)
  expect(codesOf(result)).toEqual([])
  return result.data.thing
}

async function membersOf(schema, schemas, rows) {
  return (await answerOf(listOf(schema), schemas, rows, '__typename')).map(({ __typename }) => __typename)
}

test("a subtype may give its value in AutoRest's extension", async () => {
  const schemas = {
    Pet: { ...object({ kind: STRING }), discriminator: 'kind' },
    Cat: { ...extending('Pet', { lives: INTEGER }), 'x-ms-discriminator-value': 'Pets/Cat' },
  }

  expect(await membersOf(ref('Pet'), schemas, [{ kind: 'Pets/Cat' }])).toEqual(['Cat'])
})

test('a discriminator that the options inherit tells them apart, and their properties do where it cannot', async () => {
  const schemas = {
    Pet: { ...object({ kind: STRING }), discriminator: { propertyName: 'kind', mapping: { hound: 'Dog' } } },
    Cat: extending('Pet', { name: STRING }),
    Dog: extending('Pet', { name: STRING, tricks: INTEGER }),
  }
  const rows = [{ kind: 'hound' }, { kind: 'Cat' }, { kind: 'pup', tricks: 1 }]

  expect(await membersOf(oneOf('Cat', 'Dog'), schemas, rows)).toEqual(['Dog', 'Cat', 'Dog'])
})

test('the values of an inner discriminator are not taken for those of the outer one', async () => {
  const fixed = (kind, more) => object({ kind: { const: kind }, ...more })
  const schemas = {
    Cash: fixed('cash'),
    Debit: fixed('card', { plan: STRING, bank: STRING }),
    Credit: fixed('card', { plan: STRING, limit: INTEGER }),
    Card: {
      ...oneOf('Debit', 'Credit'),
      discriminator: { propertyName: 'plan', mapping: { d: 'Debit', c: 'Credit' } },
    },
  }
  const choice = { ...oneOf('Cash', 'Card'), discriminator: { propertyName: 'kind' } }

  expect(await membersOf(choice, schemas, [{ kind: 'card', plan: 'c', limit: 1 }])).toEqual(['Credit'])
})

test('fixed values tell members apart although another member has none', async () => {
  const schemas = {
    Other: object({ type: STRING }),
    Opened: object({ type: { const: 'opened' } }),
    Closed: object({ type: { const: 'closed' } }),
    Note: object({ text: STRING }),
  }
  const rows = [{ type: 'closed' }, { type: 'opened' }, { type: 'moved' }, { text: 'a' }]

  expect(await membersOf(oneOf(...Object.keys(schemas)), schemas, rows)).toEqual(['Closed', 'Opened', 'Other', 'Note'])
})

test('members with the same properties are told apart by what those hold', async () => {
  const schemas = {
    Sized: object({ value: { enum: ['x small', 'large'] } }),
    Worded: object({ value: STRING }),
    Counted: object({ value: INTEGER }),
    Listed: object({ value: listOf(STRING) }),
    Nested: object({ value: object({ a: STRING }) }),
  }
  const rows = ['x small', 'a', 1, ['a'], { a: 'b' }].map((value) => ({ value }))

  expect(await membersOf(oneOf(...Object.keys(schemas)), schemas, rows)).toEqual(Object.keys(schemas))
})

const SHAPES = { Dot: object({ x: INTEGER }), Ring: object({ radius: INTEGER }) }

test('a choice of lists is a list of a union', async () => {
  const choice = { anyOf: [listOf(ref('Dot')), listOf(ref('Ring'))] }

  expect(await answerOf(choice, SHAPES, [{ radius: 1 }], '... on Ring { radius }')).toEqual([{ radius: 1 }])
})

test('an option that only says "nullable" stands for null', async () => {
  const choice = { anyOf: [ref('Dot'), ref('Ring'), { nullable: true }] }

  expect(await membersOf(choice, SHAPES, [{ radius: 1 }])).toEqual(['Ring'])
})

test("a choice's additionalProperties keep what its member cannot show", async () => {
  const schemas = { ...SHAPES, Mark: { anyOf: [ref('Dot'), ref('Ring')], additionalProperties: INTEGER } }

  expect(
    await answerOf(ref('Mark'), schemas, { x: 1, radius: 2 }, '... on MarkDot { x additionalProperties }'),
  ).toEqual({
    x: 1,
    additionalProperties: { radius: 2 },
  })
})
