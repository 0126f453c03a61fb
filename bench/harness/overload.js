import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { load } from './load.js'
import { prepare, warmUp } from './measure.js'

const TIMES_CAPACITY = 3
const SECONDS = 20
const CAPACITY_SECONDS = 2
const RECOVERY_MS = 2000
const MOST_CONNECTIONS = 8000
/** A reply that takes longer is of no use to anyone, and does not count as served. */
const PATIENCE_MS = 5000

/** Clients that do not wait for each other: a request that finds no idle connection opens one. */
class Crowd {
  /** The time that each reply took, from when its request was due. */
  served = []
  shed = []
  failed = 0
  #port
  #open = new Set()
  #idle = []

  constructor(port) {
    this.#port = port
  }

  get unanswered() {
    return this.#open.size - this.#idle.length
  }

  send(bytes, dueAt) {
    const connection = this.#idle.pop() ?? (this.#open.size < MOST_CONNECTIONS ? this.#connect() : undefined)
    if (!connection) return void this.failed++
    Object.assign(connection, { dueAt, text: '' })
    connection.socket.write(bytes)
  }

  close() {
    for (const { socket } of this.#open) socket.destroy()
  }

  /** An HTTP client would take more of its core than the backend beside it can spare. */
  #connect() {
    const socket = connect({ port: this.#port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
    const connection = { socket }
    this.#open.add(connection)
    // Its request stays unanswered.
    socket.on('error', () => {})
    socket.on('data', (chunk) => {
      connection.text += chunk
      const { text, dueAt } = connection
      const bodyAt = text.indexOf('\r\n\r\n') + 4
      if (bodyAt < 4 || text.length < bodyAt + Number(/content-length: (\d+)/i.exec(text)[1])) return
      this.#count(text, performance.now() - dueAt)
      this.#idle.push(connection)
    })
    return connection
  }

  #count(reply, took) {
    if (reply.startsWith('HTTP/1.1 503') && reply.includes('retry-after')) this.shed.push(took)
    else if (reply.startsWith('HTTP/1.1 200') && !reply.includes('"errors"') && took <= PATIENCE_MS)
      this.served.push(took)
    else this.failed++
  }
}

function bytesOf({ headers, body }) {
  const lines = Object.entries({ host: 'weft', ...headers, 'content-length': Buffer.byteLength(body) })
  return Buffer.from(`POST /graphql HTTP/1.1\r\n${lines.map((line) => `${line.join(': ')}\r\n`).join('')}\r\n${body}`)
}

/** Sends `rate` requests a second, whatever comes back. Only what is served while they are sent counts towards `rate`. */
async function flood({ process, requests }, rate) {
  const crowd = new Crowd(Number(new URL(process.url).port))
  const messages = requests.map(bytesOf)
  const before = await process.usage()
  const startedAt = performance.now()
  const dueAt = (request) => startedAt + (request * 1000) / rate
  let sent = 0
  let halfway
  while (performance.now() < startedAt + SECONDS * 1000) {
    for (const now = performance.now(); dueAt(sent) <= now; sent++)
      crowd.send(messages[sent % messages.length], dueAt(sent))
    if (sent > (rate * SECONDS) / 2) halfway ??= { usage: process.usage(), served: crowd.served.length }
    await sleep(1)
  }
  const inTime = crowd.served.length
  const after = await process.usage()
  for (let waited = 0; crowd.unanswered > 0 && waited < PATIENCE_MS; waited += 50) await sleep(50)
  crowd.close()
  return {
    sent,
    served: crowd.served,
    shed: crowd.shed,
    failed: crowd.failed + crowd.unanswered,
    rate: inTime / SECONDS,
    lateRate: (inTime - halfway.served) / (SECONDS / 2),
    peaks: [before, await halfway.usage, after].map(({ peakBytes }) => peakBytes),
  }
}

async function ratesOf({ process, requests }, amount, rounds) {
  const rates = []
  for (let round = 0; round < rounds; round++) {
    const { latencies, seconds } = await load(process.url, requests, amount)
    rates.push(latencies.length / seconds)
  }
  return rates
}

const medianOf = (values) => Float64Array.from(values).sort()[Math.floor(values.length / 2)]

/** Capacity is taken on both sides of the flood, since the machine's speed drifts meanwhile. */
async function overload(contender, rounds) {
  const amount = await warmUp(contender, CAPACITY_SECONDS)
  const before = await ratesOf(contender, amount, rounds)
  const flooded = await flood(contender, medianOf(before) * TIMES_CAPACITY)
  await sleep(RECOVERY_MS)
  const after = await ratesOf(contender, amount, rounds)
  return { ...flooded, capacity: medianOf([...before, ...after]) }
}

/** Gives a table of what each contender serves when it is sent three times what it can. */
export async function measureOverload(workload, names, options) {
  const rows = []
  for (const name of names) {
    const contender = await prepare(name, workload, options)
    for (let launch = 0; launch < options.launches; launch++) {
      contender.process = await contender.start()
      try {
        rows.push(rowOf(name, await overload(contender, options.rounds)))
      } finally {
        await contender.process.stop()
      }
    }
  }
  const columns = Object.keys(rows[0])
  const lines = [columns, columns.map(() => '---'), ...rows.map(Object.values)]
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

function rowOf(name, { capacity, sent, served, shed, failed, rate, lateRate, peaks }) {
  const percent = (share) => `${Math.round(share * 100)}%`
  const spread = (times) => {
    const sorted = Float64Array.from(times).sort()
    return [0.5, 0.99].map((share) => Math.round(sorted[Math.floor(sorted.length * share)] ?? 0)).join(', ')
  }
  return {
    Contender: name,
    'Capacity/s': Math.round(capacity),
    'Sent ÷ capacity': (sent / SECONDS / capacity).toFixed(1),
    'Served ÷ capacity': percent(rate / capacity),
    'In the second half': percent(lateRate / capacity),
    Shed: percent(shed.length / sent),
    Failed: percent(failed / sent),
    'Served p50, p99 ms': spread(served),
    'Shed p50, p99 ms': spread(shed),
    'Peak MB before, halfway, after': peaks.map((bytes) => Math.round(bytes / 2 ** 20)).join(', '),
  }
}
