import fc from 'fast-check'
import { expect, test } from 'vitest'
import { nestsDeeperThan, parseJson, stringifyJson } from '../../src/core/json.ts'
import { seeded } from '../support/seeded.ts'

test('an integer of any length keeps its digits, wherever it stands', () => {
  const places = fc.constantFrom('#', '[#]', '[1,#]', '{"a":#}', '{"a":[{"b":#}],"c":"12345678901234567890"}')
  fc.assert(
    fc.property(fc.bigInt(-(10n ** 30n), 10n ** 30n), places, (integer, place) => {
      const text = place.replace('#', String(integer))
      expect(stringifyJson(parseJson(text))).toBe(text)
      expect(stringifyJson([integer])).toBe(`[${integer}]`)
    }),
    seeded(500),
  )
})

test('beside a long integer, everything else reads as JSON.parse reads it', () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
      fc.pre(!/\d{16}/.test(text))
      expect(JSON.stringify(parseJson(`[9007199254740993, ${text}]`)[1])).toBe(JSON.stringify(JSON.parse(text)))
    }),
    seeded(300),
  )
})

test('beside a long integer, __proto__ is a key and the last of two equal keys wins', () => {
  const parsed = parseJson('{"__proto__":{"admin":true},"a":1,"a":2,"n":9007199254740993}')

  expect(parsed.admin).toBeUndefined()
  expect(stringifyJson(parsed)).toBe('{"__proto__":{"admin":true},"a":2,"n":9007199254740993}')
})

test('nesting counts brackets, and none inside strings', () => {
  const depthOf = (value) =>
    value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0
  const text = fc.string({ unit: fc.constantFrom('[', '{', ']', '"', '\\', 'a') })
  fc.assert(
    fc.property(fc.tuple(text, fc.jsonValue({ maxDepth: 5 })), (value) => {
      expect(nestsDeeperThan(JSON.stringify(value), depthOf(value))).toBe(false)
      expect(nestsDeeperThan(JSON.stringify(value), depthOf(value) - 1)).toBe(true)
    }),
    seeded(300),
  )
})
