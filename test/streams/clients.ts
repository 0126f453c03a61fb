import { once } from 'node:events'
import { request } from 'node:http'
import { createClient as createSseClient } from 'graphql-sse'
import { createClient as createSocketClient } from 'graphql-ws'
import { meros } from 'meros/node'
import { expect, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { codesOf } from '../support/gateway.ts'

/** Polls often, since most of what these tests wait for takes a few milliseconds. */
export const eventually = (read) => expect.poll(read, { interval: 5, timeout: 15_000 })

/** What one operation has received. `ended` gives all its results, with a refusal as the last. */
function watch(subscribe) {
  const results = []
  const watched = { results }
  watched.ended = new Promise((resolve) => {
    watched.leave = subscribe({
      next: (result) => results.push(result),
      error: (error) => resolve([...results, Array.isArray(error) ? { errors: error } : { failure: error }]),
      complete: () => resolve(results),
    })
  })
  watched.received = async (count) => {
    await eventually(() => results.length).toBeGreaterThanOrEqual(count)
    return results
  }
  return watched
}

const socketUrl = (url) => `${url.replace('http', 'ws')}/graphql`

/** graphql-ws's client. `closes` has the code of each close. */
export function socketClient(url, { headers, ...options } = {}) {
  const closes = []
  class WithHeaders extends WebSocket {
    constructor(address, protocol) {
      super(address, protocol, { headers })
    }
  }
  const client = createSocketClient({
    url: socketUrl(url),
    webSocketImpl: WithHeaders,
    retryAttempts: 0,
    lazyCloseTimeout: 60_000,
    on: { closed: ({ code }) => closes.push(code) },
    ...options,
  })
  const close = () => Promise.resolve(client.dispose()).catch(() => {})
  onTestFinished(close)
  return { closes, close, run: (query, variables?) => watch((sink) => client.subscribe({ query, variables }, sink)) }
}

/** graphql-sse's client, which posts. */
export function sseClient(url, { headers, fetchFn } = {}) {
  const client = createSseClient({ url: `${url}/graphql`, headers, fetchFn, retryAttempts: 0 })
  const close = () => client.dispose()
  onTestFinished(close)
  return { close, run: (query, variables?) => watch((sink) => client.subscribe({ query, variables }, sink)) }
}

/** The same, asking as an `EventSource` does. */
export function sseGetClient(url, { headers } = {}) {
  function fetchFn(address, { body, ...init }) {
    const { query, variables = {} } = JSON.parse(body)
    const search = new URLSearchParams({ query, variables: JSON.stringify(variables) })
    return fetch(`${address}?${search}`, { ...init, method: 'GET' })
  }
  return sseClient(url, { headers, fetchFn })
}

/** meros, with the `Accept` header of Apollo Client. */
export function multipartClient(url, { headers } = {}) {
  const accept = 'multipart/mixed;deferSpec=20220824,application/json'
  async function read(outgoing, sink) {
    const [response] = await once(outgoing, 'response')
    const parts = await meros(response)
    if (parts === response) sink.next(JSON.parse(Buffer.concat(await response.toArray())))
    else for await (const { body } of parts) sink.next(body)
  }
  const run = (query, variables?) =>
    watch((sink) => {
      const options = { method: 'POST', headers: { accept, 'content-type': 'application/json', ...headers } }
      const outgoing = request(`${url}/graphql`, options).end(JSON.stringify({ query, variables }))
      read(outgoing, sink).then(sink.complete, sink.error)
      return () => outgoing.destroy()
    })
  return { run }
}

export const CLIENTS = { WebSocket: socketClient, SSE: sseClient }

/** A socket with no client library on it. `texts` has each message as it came, and `closed` gives the close code. */
export async function bareSocket(url, { headers, protocol = 'graphql-transport-ws', greets = true } = {}) {
  const socket = new WebSocket(socketUrl(url), protocol, { headers })
  onTestFinished(() => socket.terminate())
  const texts = []
  socket.on('message', (data) => texts.push(String(data)))
  const closed = new Promise((resolve) => socket.on('close', resolve))
  await once(socket, 'open')
  socket.on('error', () => {})
  const send = (message) => socket.send(typeof message === 'string' ? message : JSON.stringify(message))
  if (greets) {
    send({ type: 'connection_init' })
    await once(socket, 'message')
    texts.length = 0
  }
  const subscribe = (id, query) => send({ id, type: 'subscribe', payload: { query } })
  return { socket, texts, closed, send, subscribe, messages: () => texts.map((text) => JSON.parse(text)) }
}

/** Posts for an event stream, and gives the reply with nothing read of it. */
export async function bareSse(url, body) {
  const headers = { accept: 'text/event-stream', 'content-type': 'application/json' }
  const outgoing = request(`${url}/graphql`, { method: 'POST', headers, agent: false })
  onTestFinished(() => outgoing.destroy())
  const [response] = await once(outgoing.end(typeof body === 'string' ? body : JSON.stringify(body)), 'response')
  return response.on('error', () => {})
}

/** Each tick's number, and in the place of a failure its codes. */
export const storyOf = (results) =>
  results.map((result) => (result.errors ? codesOf(result).join() : (result.failure ?? result.data.ticks.n)))
