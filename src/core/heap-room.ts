import { getHeapStatistics } from 'node:v8'

/** A smaller body is not worth the question. */
const LARGE = 64 * 1024
/** What is in use includes garbage, but V8 collects that well before this share. */
const MOST_OF_THE_HEAP = 0.75
const BYTES_PER_CONTAINER = 64
const BYTES_PER_ITEM = 16

/**
 * Whether the heap can take a text once that is parsed. `limits.body` and `limits.reply` alone do not see to that: JSON
 * such as `[{},{},…]` grows to twenty times its size, so a few bodies at once would end the process.
 */
export function heapHasRoomFor(text: string): boolean {
  if (text.length < LARGE) return true
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
  const room = limit * MOST_OF_THE_HEAP - used
  const fitsAtWorst = text.length * (1 + BYTES_PER_CONTAINER) < room
  return fitsAtWorst || parsedSizeOf(text) < room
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
