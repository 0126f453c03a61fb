import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { bareSocket, bareSse, eventually } from './clients.ts'
import { END, SOURCES, tickingGateway, upTo } from './sources.ts'

const WITH_TEXT = 'subscription { ticks { n text } }'
const TEXT = 'x'.repeat(128 * 1024)
/** 64 MB: the kernel's buffers of two connections hold a fraction of that. */
const MOST_TAKEN = 512

/** Each subscribes and reads nothing. `resume` reads on, and `closed` tells of the connection's end after that. */
const READERS = {
  async WebSocket(url) {
    const { socket, subscribe, texts, closed } = await bareSocket(url)
    socket.pause()
    subscribe('1', WITH_TEXT)
    return { resume: () => socket.resume(), text: () => texts.join(), closed }
  },
  async SSE(url) {
    const response = await bareSse(url, { query: WITH_TEXT })
    const chunks = []
    const closed = new Promise((resolve) => response.on('close', resolve))
    return { resume: () => response.on('data', (chunk) => chunks.push(chunk)), text: () => chunks.join(''), closed }
  },
}

/** Waits until the source is no longer read, and gives the number of events that it has made. */
async function standstill(ticker) {
  for (let before = -1; ticker.taken < MOST_TAKEN && (ticker.taken === 0 || ticker.taken !== before); ) {
    before = ticker.taken
    await sleep(150)
  }
  return ticker.taken
}

describe.each(Object.entries(READERS))('a client over %s that stops reading', (_name, startReader) => {
  test.each(SOURCES)('holds back its source in %s, and misses nothing when it reads on', async (kind) => {
    const { url, ticker, query } = await tickingGateway(kind)
    ticker.endless = (n) => ({ n, text: TEXT })

    const reader = await startReader(url)
    expect(await standstill(ticker)).toBeLessThan(MOST_TAKEN)

    // Other calls share the rpc's connection.
    if (kind === 'gRPC') expect(await query('{ now { n } }')).toEqual({ data: { now: { n: 12 } } })
    const last = ticker.taken + 10
    ticker.endless = (n) => (n < last ? { n } : END)
    reader.resume()
    await eventually(() => ticker.open).toBe(0)
    await expect.poll(() => reader.text().includes('complete'), { timeout: 15_000 }).toBe(true)
    expect(Array.from(reader.text().matchAll(/"n":(\d+)/g), ([, n]) => Number(n))).toEqual(upTo(last))
  })

  test('is dropped after streamIdle', async () => {
    const { url, ticker } = await tickingGateway('code', { config: { limits: { streamIdle: '200ms' } } })
    ticker.endless = (n) => ({ n, text: TEXT })
    const connections = watchConnections(url)

    await startReader(url)

    await eventually(() => [ticker.asked.length, ticker.open]).toEqual([1, 0])
    await eventually(() => connections.map(({ destroyed }) => destroyed)).toEqual([true])
  })
})

/** The gateway's own ends of the connections to it. A client that does not read cannot tell when they close. */
function watchConnections(url) {
  const connections = []
  const note = ({ socket }) => socket.localPort === Number(new URL(url).port) && connections.push(socket)
  subscribe('net.server.socket', note)
  onTestFinished(() => unsubscribe('net.server.socket', note))
  return connections
}

test('a socket that sends pings and reads no answer is dropped', async () => {
  const { url } = await tickingGateway('code', { config: { limits: { reply: '64kb' } } })
  const connections = watchConnections(url)
  const { socket } = await bareSocket(url)
  const ping = JSON.stringify({ type: 'ping', payload: { text: TEXT } })
  socket.pause()

  for (let sent = 0; sent < MOST_TAKEN && !connections[0].destroyed; sent++) {
    await new Promise((resolve) => socket.send(ping, resolve))
  }

  await eventually(() => connections[0].destroyed).toBe(true)
})
