import { getHeapStatistics } from 'node:v8'

/** A smaller body is not worth the question. */
const LARGE = 64 * 1024
/** What is in use includes garbage, but V8 collects that well before this share. */
const MOST_OF_THE_HEAP = 0.75
const BYTES_PER_CONTAINER = 64
const BYTES_PER_ITEM = 16
const HEAP_LIMIT = heapLimit()

/**
 * Whether the heap can take a text once that is parsed. `limits.body` and `limits.reply` alone do not see to that: JSON
 * such as `[{},{},…]` grows to twenty times its size, so a few bodies at once would end the process.
 */
export function heapHasRoomFor(text: string): boolean {
  if (text.length < LARGE) return true
  const room = HEAP_LIMIT * MOST_OF_THE_HEAP - getHeapStatistics().used_heap_size
  const fitsAtWorst = text.length * (1 + BYTES_PER_CONTAINER) < room
  return fitsAtWorst || parsedSizeOf(text) < room
}

/** V8's own figure counts the young generation too, which is most of a heap whose old one a flag has made small. */
function heapLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ')
  const megabytes = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]
  const flagged = Number(megabytes) * 2 ** 20 || Number.POSITIVE_INFINITY
  return Math.min(flagged, getHeapStatistics().heap_size_limit)
}

/** It errs upwards, since it also counts what stands in strings. */
function parsedSizeOf(text: string): number {
  let size = text.length
  for (let at = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '{' || character === '[') size += BYTES_PER_CONTAINER
    else if (character === ',') size += BYTES_PER_ITEM
  }
  return size
}
