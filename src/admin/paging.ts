import { WeftError } from '../core/errors.ts'
import type { ServedRequest } from '../core/request.ts'

const USUAL_SIZE = 100
const LARGEST_SIZE = 1000

/** The part of a list that `?size=` and `?offset=` ask for. `next` is the next offset, or null after the last item. */
export function pageOf<Item>(items: readonly Item[], { query }: ServedRequest): { data: Item[]; next: number | null } {
  const size = wholeNumber('size', query.size ?? USUAL_SIZE, 1, LARGEST_SIZE)
  const offset = wholeNumber('offset', query.offset ?? 0, 0, Number.MAX_SAFE_INTEGER)
  const end = offset + size
  return { data: items.slice(offset, end), next: end < items.length ? end : null }
}

function wholeNumber(name: string, given: unknown, min: number, max: number): number {
  const number = /^\d+$/.test(String(given)) ? Number(given) : Number.NaN
  if (number >= min && number <= max) return number
  throw new WeftError('BAD_USER_INPUT', `"${name}" must be a whole number from ${min} to ${max}.`)
}
