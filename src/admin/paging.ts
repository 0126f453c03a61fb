import { WeftError } from '../core/errors.ts'
import type { ServedRequest } from '../core/request.ts'
import type { Range } from '../store/store.ts'

const USUAL_SIZE = 100
const LARGEST_SIZE = 1000
const LARGEST_OFFSET = 1_000_000_000

export const PAGING = ['size', 'offset']

/** The part of a list that `?size=` and `?offset=` ask for. `next` is the next offset, or null after the last item. */
export async function readPage<Item>(
  { query }: ServedRequest,
  read: (range: Range) => Promise<Item[]>,
): Promise<{ data: Item[]; next: number | null }> {
  const size = wholeNumber('size', query.size ?? USUAL_SIZE, 1, LARGEST_SIZE)
  const offset = wholeNumber('offset', query.offset ?? 0, 0, LARGEST_OFFSET)
  const items = await read({ offset, size: size + 1 })
  return { data: items.slice(0, size), next: items.length > size ? offset + size : null }
}

function wholeNumber(name: string, given: unknown, min: number, max: number): number {
  const number = /^\d+$/.test(String(given)) ? Number(given) : Number.NaN
  if (number >= min && number <= max) return number
  throw new WeftError('BAD_USER_INPUT', `"${name}" must be a whole number from ${min} to ${max}.`)
}
