// Both ends of a large transfer. The backend has one and the harness the other, in either direction.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'

export const LARGE_BYTES = 2 * 2 ** 30

const MEGABYTE = randomBytes(2 ** 20)
const REST_MS = 8

/** It costs nothing to make, so it is sent as fast as it is taken. */
export function* largeBody() {
  for (let sent = 0; sent < LARGE_BYTES; sent += MEGABYTE.length) yield MEGABYTE
}

/** Rests after each megabyte, which makes it the slower end however busy the machine is. It gives the number of bytes. */
export async function readSlowly(stream) {
  let bytes = 0
  let restAt = MEGABYTE.length
  for await (const chunk of stream) {
    bytes += chunk.length
    if (bytes < restAt) continue
    restAt += MEGABYTE.length
    await sleep(REST_MS)
  }
  return bytes
}
