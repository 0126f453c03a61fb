import { once } from 'node:events'
import { request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOf } from '../support/project.ts'

export const TO_API = { upstream: 'api' }

/**
 * A gateway that proxies everything to its one backend, through `pipeline`. `more` has what is laid over that `route`, or
 * other `routes` in its place, and else what `gatewayFor` takes.
 */
export async function proxyFor(answers, pipeline = [], { route, routes, schema = 'scalar Unused', ...more } = {}) {
  const bff = { routes: routes ?? [{ path: '/*', proxy: TO_API, pipeline, ...route }], ...more.bff }
  const gateway = await gatewayFor(schema, answers, { ...more, bff })
  return {
    ...gateway,
    send: (path, options?) => send(gateway.url, path, options),
    open: (path, options?) => open(gateway.url, path, options),
  }
}

/** Starts a request. Unlike `fetch`, it changes no path and adds no header. */
export function open(url, path, { method = 'GET', headers = {} } = {}) {
  const outgoing = request(url, { path, method, headers, agent: false })
  const response = once(outgoing, 'response').then(([incoming]) => incoming)
  outgoing.on('error', () => undefined)
  return { outgoing, response }
}

/** A `body` that is no text or bytes is sent as JSON, and by default with POST. The reply is not decompressed. */
export async function send(url, path, { body, method = body === undefined ? 'GET' : 'POST', headers } = {}) {
  const isRaw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body)
  const { outgoing, response } = open(url, path, {
    method,
    headers: { ...(!isRaw && { 'content-type': 'application/json' }), ...headers },
  })
  outgoing.end(isRaw ? body : JSON.stringify(body))
  const incoming = await response
  const bytes = await buffer(incoming)
  const text = bytes.toString()
  return { status: incoming.statusCode, headers: incoming.headers, bytes, text, json: () => JSON.parse(text) }
}

/** What is reported of these routes, beside the REST upstream `api`. */
export function problemsOfRoutes(routes, config = {}, files = {}) {
  const upstreams = { api: { rest: 'http://127.0.0.1:1' } }
  return problemsOf({ 'weft.yaml': { upstreams, bffs: { mobile: { port: 0, routes } }, ...config }, ...files })
}

export const problemsOfFilter = (filter, files?) =>
  problemsOfRoutes([{ path: '/:id', proxy: TO_API, pipeline: [filter] }], {}, files)
