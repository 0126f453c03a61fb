import { randomUUID } from 'node:crypto'
import { ExactNumber, hasLongInteger } from './json.ts'

// Carries long integers through a library that uses plain `JSON`, as strings with a mark that nobody outside can know.

const MARK = randomUUID()
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, 'g')
/** A pattern for a whole string would overflow the stack on a long one with many escapes. */
const ESCAPE_QUOTE_OR_NUMBER = /\\["\\]|"|-?\d[\d.eE+-]*/g

export function markIntegers(json: string): string {
  if (!hasLongInteger(json)) return json
  let inString = false
  return json.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') inString = !inString
    return !inString && isLong(token) ? `"${MARK}${token}"` : token
  })
}

function isLong(token: string): boolean {
  return /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token))
}

export function unmarkIntegers(json: string): string {
  return json.replace(MARKED, '$1')
}

/** A reviver for `JSON.parse`. */
export function reviveMarked(_key: string, value: unknown): unknown {
  return typeof value === 'string' && value.startsWith(MARK) ? new ExactNumber(value.slice(MARK.length)) : value
}
