import autocannon from 'autocannon'
import { bodyFor } from '../workloads.js'

export const CONNECTIONS = 32
export const USERS = 512

function operationRequest(workload, userId) {
  return {
    method: 'POST',
    path: '/graphql',
    body: bodyFor(workload, userId),
    ...(workload.isFlood && { setupRequest: (request) => ({ ...request, body: bodyFor(workload, userId) }) }),
  }
}

/** One request for each user. */
export function requestsFor(workload, headersFor) {
  return Promise.all(
    Array.from({ length: USERS }, async (_, userId) => {
      const request = workload.requestFor?.(userId) ?? operationRequest(workload, userId)
      const ofBody = request.body && { 'content-type': 'application/json' }
      return { ...request, headers: { ...ofBody, ...(await headersFor?.(userId)) } }
    }),
  )
}

export async function send(url, { method, path, headers, body }) {
  const response = await fetch(url + path, { method, headers: { 'accept-encoding': 'identity', ...headers }, body })
  const text = await response.text()
  if (response.status !== 200 || text.includes('"errors"'))
    throw new Error(`status ${response.status}: ${text.slice(0, 500)}`)
  return text
}

/**
 * Sends `amount` requests, and waits for them all, so that no work is left over for the next contender's turn. Each
 * connection cycles over users of its own, so no two requests under way are ever the same.
 */
export async function load(url, requests, amount) {
  const latencies = []
  const start = requests[0].path === '/graphql' ? '{"data":' : '{"id":'
  // autocannon does not decompress. Such replies have been checked before, and an error would show in their size.
  const isCompressed = 'accept-encoding' in requests[0].headers
  let bytes = 0
  let connection = 0
  let finishedAt
  const startedAt = performance.now()
  const running = autocannon({
    url,
    connections: CONNECTIONS,
    amount,
    timeout: 120,
    sampleInt: 20,
    skipAggregateResult: true,
    verifyBody: (body) => isCompressed || (body.startsWith(start) && !body.includes('"errors"')),
    setupClient(client) {
      const own = connection++
      client.setRequests(
        requests.filter((_, userId) => userId % CONNECTIONS === own).map((request) => ({ ...request })),
      )
    },
  })
  running.on('response', (_client, _status, size, milliseconds) => {
    bytes += size
    latencies.push(milliseconds)
    finishedAt = performance.now()
  })

  const { errors, non2xx, mismatches } = await running
  if (errors || non2xx || mismatches)
    throw new Error(`${errors} errors, ${non2xx} refusals and ${mismatches} bad replies`)
  return { latencies, bytes, seconds: (finishedAt - startedAt) / 1000 }
}
