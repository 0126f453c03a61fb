import fc from 'fast-check'
import { expect, test } from 'vitest'
import { stringifyJson } from '../../src/core/json.ts'
import { markIntegers, reviveMarked, unmarkIntegers } from '../../src/core/marked-integers.ts'
import { seeded } from '../support/seeded.ts'

const LONG = '9007199254740993'
const pieces = (...some) => fc.array(fc.constantFrom(...some), { maxLength: 8 }).map((parts) => parts.join(''))
const text = pieces('"', '\\', ' ', ':', '-', '\n', 'é', LONG)
// Once it has read a key with a backslash, Node 24.16's own JSON.parse takes other escaped keys for that one.
const key = pieces('"', ' ', ':', '-', '\n', 'é', LONG)
const integer = fc.oneof(fc.bigInt(), fc.bigInt(2n ** 53n - 2n, 2n ** 53n + 2n), fc.bigInt(-(2n ** 53n) - 2n, 0n))
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(integer, text, fc.double({ noNaN: true, noDefaultInfinity: true }), fc.constantFrom(null, true)),
    fc.array(tie('value')),
    fc.dictionary(key, tie('value')),
  ),
}))

test('JSON passes through a plain parse and stringify unchanged', () => {
  const holds = fc.property(value, (given) => {
    const json = stringifyJson(given)

    expect(unmarkIntegers(JSON.stringify(JSON.parse(markIntegers(json))))).toBe(json)
    expect(stringifyJson(JSON.parse(markIntegers(json), reviveMarked))).toBe(json)
  })
  fc.assert(holds, seeded(300))
})

test('marking can be undone in any text, and makes no value of what is none', () => {
  const isJson = (json) => {
    try {
      return JSON.parse(json) !== undefined
    } catch {
      return false
    }
  }
  const holds = fc.property(pieces('"', '\\', '[', ']', ',', ' ', '-', '0', '.', 'e', LONG), (json) => {
    expect(unmarkIntegers(markIntegers(json))).toBe(json)
    expect(isJson(markIntegers(json))).toBe(isJson(json))
  })
  fc.assert(holds, seeded(2000))
})

test('a string as long as the largest reply, all of escapes, overflows no stack', () => {
  const json = `["${'\\n'.repeat(16_000_000)}",${LONG}]`

  expect(String(JSON.parse(markIntegers(json), reviveMarked)[1])).toBe(LONG)
})
