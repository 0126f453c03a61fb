import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'

class RawReply {
  constructor(status, body, headers) {
    Object.assign(this, { status, body, headers })
  }
}

/** A reply with its own status. Text and bytes are sent as they are, anything else as JSON. */
export function reply(status, body?, headers = {}) {
  return new RawReply(status, body, headers)
}

export const hang = () => new Promise(() => {})

export const after = (ms, answer) => () => sleep(ms, answer)

/** Gives each answer in turn, and the last one from then on. */
export function inTurn(...answers) {
  return (...args) => {
    const answer = answers.length > 1 ? answers.shift() : answers[0]
    return typeof answer === 'function' ? answer(...args) : answer
  }
}

/** Answers `?id=1&id=2` with the rows that `row` makes. */
export const rowsFor =
  (row, parameter = 'id') =>
  ({ query }) =>
    query.getAll(parameter).map(row)

/**
 * A real HTTP server that records what it is sent. `routes` has an answer, or a function that gives one, under `/path`,
 * `METHOD /path` or `*`. Tests may change it while the server runs.
 */
export async function startBackend(routes = {}) {
  const calls = []
  const requests = []
  const server = createServer({ maxHeaderSize: 65_536 }, async (incoming, response) => {
    const [path, search] = incoming.url.split('?')
    const request = { method: incoming.method, path, query: new URLSearchParams(search), headers: incoming.headers }
    response.on('close', () => Object.assign(request, { wasCancelled: !response.writableEnded }))
    request.body = (await buffer(incoming).catch(() => '')).toString()
    calls.push(`${incoming.method} ${incoming.url}`)
    requests.push(request)

    const key = [`${incoming.method} ${path}`, path, '*'].find((candidate) => Object.hasOwn(routes, candidate))
    const route = key ? routes[key] : reply(404)
    const answer = typeof route === 'function' ? await route(request, response) : route
    if (response.headersSent || response.destroyed || response.socket?.writableEnded) return
    const { status, body, headers } = answer instanceof RawReply ? answer : reply(200, JSON.stringify(answer))
    const bytes = body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body)
    response.writeHead(status, { ...(bytes === undefined ? {} : { 'content-type': 'application/json' }), ...headers })
    response.end(bytes)
  })

  const start = (port) => once(server.listen(port, '127.0.0.1'), 'listening')
  async function stop() {
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }
  await start(0)
  onTestFinished(stop)
  const { port } = server.address()
  return { url: `http://127.0.0.1:${port}`, routes, calls, requests, server, stop, restart: () => start(port) }
}
