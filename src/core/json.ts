import { randomUUID } from 'node:crypto'
import { parse as parseLossless } from 'lossless-json'

/** Lets `stringifyJson` learn from a plain `JSON.stringify` whether it needs its slow way, with no walk of its own. */
let wroteExactNumber = false

/**
 * A JSON number that a JavaScript number would change, such as a long integer. It is not a `bigint`, because GraphQL's `ID`, `String` and `Float`
 * refuse those, but do accept an object whose `valueOf()` is text.
 */
export class ExactNumber {
  readonly #digits: string

  constructor(digits: string) {
    this.#digits = digits
  }

  valueOf(): string {
    return this.#digits
  }

  toString(): string {
    return this.#digits
  }

  toJSON(): string {
    wroteExactNumber = true
    return this.#digits
  }
}

/** Reads the text of a number, keeping every digit of an integer. */
export function parseNumber(text: string): number | ExactNumber {
  const number = Number(text)
  return Number.isSafeInteger(number) || !/^-?\d+$/.test(text) ? number : new ExactNumber(text)
}

/** Safe integers end at 16 digits. Spelled out, this is six times as fast as `\d{16}`, because V8 can skip ahead. */
const SIXTEEN_DIGITS = new RegExp('\\d'.repeat(16))
/** A run after a point is a fraction, and one after a quote is text. */
const LONG_INTEGER = /(?:^|[\s:,[-])\d{16}/

export function hasLongInteger(json: string): boolean {
  return SIXTEEN_DIGITS.test(json) && LONG_INTEGER.test(json)
}

/** `JSON.parse`, except that no integer loses a digit. */
export function parseJson(text: string): unknown {
  if (!hasLongInteger(text)) return JSON.parse(text)
  return parseLossless(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue })
}

/** Finds what stands where a number could. It may also lie inside a string, which only costs time. */
const NUMBER = /(?<=^|[\s:,[])-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?(?=$|[\s,\]}])/g

const keepsItsDigits = (text: string): boolean => text.length < 16 && String(Number(text)) === text

/** For JSON that is to be written again: every number, such as `1.10` or `1e3`, then has the digits that it came with. */
export function parseJsonExactly(text: string): unknown {
  const value: unknown = JSON.parse(text)
  if (text.match(NUMBER)?.every(keepsItsDigits) ?? true) return value
  const parseNumber = (digits: string): unknown => (keepsItsDigits(digits) ? Number(digits) : new ExactNumber(digits))
  return parseLossless(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue })
}

/** `JSON.stringify`, except that an `ExactNumber` or a `bigint` is written as the number that it is. */
export function stringifyJson(value: unknown): string {
  wroteExactNumber = false
  try {
    const text = JSON.stringify(value)
    if (!wroteExactNumber) return text
  } catch {
    // A bigint. Any other cause is thrown again below.
  }
  const mark = randomUUID()
  const marked = JSON.stringify(value, function (this: Record<string, unknown>, key: string, converted: unknown) {
    const original = this[key]
    return original instanceof ExactNumber || typeof original === 'bigint' ? `${mark}${original}` : converted
  })
  return marked.replace(new RegExp(`"${mark}([^"]+)"`, 'g'), '$1')
}

/** Whether JSON text has more than `limit` brackets open at once. It needs no parsing, and so no stack. */
export function nestsDeeperThan(text: string, limit: number): boolean {
  let depth = 0
  let inString = false
  for (let index = 0; index < text.length; index++) {
    const character = text[index]
    if (inString) {
      if (character === '\\') index++
      else if (character === '"') inString = false
    } else if (character === '"') inString = true
    else if (character === ']' || character === '}') depth--
    else if ((character === '[' || character === '{') && ++depth > limit) return true
  }
  return false
}
