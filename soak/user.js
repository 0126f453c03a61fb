import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { whyWrongHome, whyWrongMerge } from './checks.js'

const HOME = readFileSync(join(import.meta.dirname, 'project/home.graphql'), 'utf8')
const ORDER = 'mutation Order($id: ID!) { order(id: $id) { id owner } }'

/** The config's deadline, and time for a reply to get here on a busy machine. */
const LATEST_MS = 2000 + 500
const STORE_SETTLES_MS = 3000
const MOST_TRIES = 5

/** One user's app. It does one thing after another, on any gateway, and checks every reply. */
export class User {
  /** The last order that it was told has been placed. */
  #ordered

  constructor(name, credentials, world) {
    Object.assign(this, { name, credentials, ...world })
  }

  async act() {
    const { home, query, merged, order, watch, leave } = User.prototype
    await this.random.pick([home, home, home, query, query, merged, merged, order, watch, leave]).call(this)
  }

  async home() {
    const { json, status } = (await this.#send('/home')) ?? {}
    if (status === 200) this.#checkHome({ data: json, errors: json._errors, degraded: json._degraded })
  }

  async query() {
    const { json, status } = (await this.#send('/graphql', { body: { query: HOME } })) ?? {}
    if (status === 200) this.#checkHome({ ...json, degraded: json.extensions?.degraded })
  }

  async merged() {
    const { json, status, headers } = (await this.#send('/orders', { isProxied: true })) ?? {}
    // A proxy passes on what it cannot read.
    if (status === 200 && json) this.#report(whyWrongMerge(json, headers.has('x-degraded'), this.name), json)
  }

  /** Over a bad connection: it is sent several times, also at once, and some tries are given up. */
  async order() {
    const id = randomUUID()
    const init = { body: { query: ORDER, variables: { id } }, headers: { 'idempotency-key': id } }
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const patience = [this.random.pick([2, 10, undefined]), undefined]
      const replies = await Promise.all(patience.map((leavesAfter) => this.#send('/graphql', { ...init, leavesAfter })))
      const placed = replies.flatMap((reply) => reply?.json?.data?.order ?? [])
      for (const order of placed) {
        const isRight = order.id === id && order.owner === this.name && this.orders.timesPlaced(id) > 0
        this.#report(!isRight && 'an order', order)
      }
      if (placed.length > 0) {
        this.#ordered = { id, at: Date.now() }
        return
      }
      await sleep(100)
    }
  }

  async watch() {
    const { url } = this.random.pick(this.gateways)
    const signal = AbortSignal.timeout(300)
    try {
      const response = await fetch(`${url}/events`, { headers: this.credentials, signal })
      for await (const events of response.body.pipeThrough(new TextDecoderStream())) {
        const owners = [...events.matchAll(/^data: (.*)\n/gm)].map(([, owner]) => owner)
        this.#report(owners.some((owner) => owner !== this.name) && "another user's event", events)
      }
    } catch {
      this.counts.add('streams left or broken off')
    }
  }

  async leave() {
    await this.#send('/home', { leavesAfter: 1 })
  }

  #checkHome(result) {
    this.counts.add(result.errors ? 'screens with errors' : result.degraded ? 'degraded screens' : 'whole screens')
    this.#report(whyWrongHome(result, this.name), result)
    const [ordered, { orders }] = [this.#ordered, result.data]
    this.#ordered = undefined
    const since = (ordered?.at ?? 0) - STORE_SETTLES_MS
    const hadStore =
      !this.redis.wasDownSince(since) && this.gateways.every((one) => !one.isStoreDown && one.storeTroubleAt < since)
    if (!ordered || !orders || !hadStore) return
    this.counts.add('own writes read back')
    const isShown = (list) => list.some(({ id }) => id === ordered.id)
    this.#report(!isShown(orders) && isShown(this.orders.latestOf(this.name)) && 'its own order is missing', result)
  }

  #report(mistake, reply) {
    if (mistake) this.findings.add('wrong or foreign data', `${this.name}: ${mistake} in ${JSON.stringify(reply)}`)
  }

  /** It gives `undefined` where no reply has come, for a reason that is allowed. */
  async #send(path, { body, headers, leavesAfter, isProxied } = {}) {
    const gateway = this.random.pick(this.gateways)
    const sentAt = Date.now()
    try {
      const response = await fetch(gateway.url + path, {
        method: body ? 'POST' : 'GET',
        headers: { ...this.credentials, ...headers, ...(body && { 'content-type': 'application/json' }) },
        body: JSON.stringify(body),
        signal: AbortSignal.timeout(leavesAfter ?? 4 * LATEST_MS),
      })
      const text = await response.text().catch((error) => (isProxied ? '' : Promise.reject(error)))
      const json = isProxied ? await new Response(text).json().catch(() => undefined) : JSON.parse(text)
      this.#count(response.status, Date.now() - sentAt, text)
      return { status: response.status, headers: response.headers, json }
    } catch (error) {
      const isExcused = (leavesAfter && error.name === 'TimeoutError') || gateway.wasDownSince(sentAt - 1000)
      if (isExcused) this.counts.add(leavesAfter ? 'given up by the client' : 'sent to a gateway that was restarting')
      else this.findings.add('no reply', `${path}: ${error.cause ?? error}`)
      return undefined
    }
  }

  #count(status, ms, text) {
    this.counts.add(`status ${status}`)
    this.counts.slowestMs = Math.max(this.counts.slowestMs, ms)
    if (ms > LATEST_MS) this.findings.add('past the deadline', `${ms} ms`)
    if (![200, 409, 502, 503, 504].includes(status)) this.findings.add('wrong status', `${status} ${text}`)
  }
}
