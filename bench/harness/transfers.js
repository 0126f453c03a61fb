import { Readable } from 'node:stream'
import { request } from 'undici'
import { LARGE_BYTES, largeBody, readSlowly } from '../backend/large-body.js'
import { prepare, warmUp } from './measure.js'

/** Each gives the number of bytes that arrived. */
const DIRECTIONS = {
  async upload(url) {
    const headers = { 'content-type': 'application/octet-stream', 'content-length': String(LARGE_BYTES) }
    const { body } = await request(url, { method: 'PUT', headers, body: Readable.from(largeBody()) })
    return (await body.json()).bytes
  },
  async download(url) {
    return readSlowly((await request(url)).body)
  },
}

/** A process's peak never falls, so each transfer has a process of its own. */
async function timeTransfer(contender, direction) {
  const process = await contender.start()
  try {
    await warmUp({ ...contender, process }, 1)
    const before = await process.usage()
    const startedAt = performance.now()
    const bytes = await DIRECTIONS[direction](`${process.url}/large`)
    const seconds = (performance.now() - startedAt) / 1000
    if (bytes !== LARGE_BYTES) throw new Error(`${bytes} bytes of the ${direction} came through ${contender.name}`)
    const { peakBytes, cpuMicroseconds } = await process.usage()
    const cpuSeconds = (cpuMicroseconds - before.cpuMicroseconds) / 1e6
    return { bytesBefore: before.peakBytes, peakBytes, addedBytes: peakBytes - before.peakBytes, seconds, cpuSeconds }
  } finally {
    await process.stop()
  }
}

/** Gives what a large body adds to each contender's peak memory, once `workload` has warmed it up, launch by launch. */
export async function measureTransfers(workload, names, options) {
  const transfers = []
  for (const direction of Object.keys(DIRECTIONS)) {
    for (const name of names) {
      const contender = await prepare(name, workload, options)
      const rounds = []
      for (let launch = 0; launch < options.launches; launch++) rounds.push(await timeTransfer(contender, direction))
      transfers.push({ name, direction, rounds })
    }
  }
  return transfers
}
