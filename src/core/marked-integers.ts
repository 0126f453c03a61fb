import { randomUUID } from 'node:crypto'
import { ExactInteger, hasLongInteger } from './json.ts'

// Carries long integers through a library that uses plain `JSON`, as strings with a mark that nobody outside can know.

const MARK = randomUUID()
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, 'g')
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d[\d.eE+-]*/gs

export function markIntegers(json: string): string {
  if (!hasLongInteger(json)) return json
  const isLong = (token: string): boolean => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token))
  return json.replace(STRING_OR_NUMBER, (token) => (isLong(token) ? `"${MARK}${token}"` : token))
}

export function unmarkIntegers(json: string): string {
  return json.replace(MARKED, '$1')
}

/** A reviver for `JSON.parse`. */
export function reviveMarked(_key: string, value: unknown): unknown {
  return typeof value === 'string' && value.startsWith(MARK) ? new ExactInteger(value.slice(MARK.length)) : value
}
