import fc from 'fast-check'
import { expect, test } from 'vitest'
import { gatewayFor } from '../support/gateway.ts'
import { operations, RESOLVERS, ROUTES, SCHEMA } from '../support/generated-graph.ts'
import { seeded } from '../support/seeded.ts'
import { OPTIONAL_AUTH } from '../support/tokens.ts'

/** Which keys share a batch depends on timing too, so calls are compared key by key. */
function keysAskedFor(requests) {
  // A call that is cancelled may never reach the backend.
  return requests
    .filter(({ path }) => path !== '/stuck')
    .flatMap(({ method, path, query, body }) => {
      const others = [...query].filter(([name]) => name !== 'id')
      const sent =
        body &&
        JSON.stringify(JSON.parse(body), (_key, value) =>
          value?.constructor === Object ? Object.entries(value).sort() : value,
        )
      return (query.has('id') ? query.getAll('id') : ['']).map((id) => `${method} ${path} ${id} ${others} ${sent}`)
    })
    .filter((call, at, all) => all.indexOf(call) === at)
    .sort()
}

test('generated operations give the same result interpreted and compiled, by the short lane and through Yoga', async () => {
  const config = { pipeline: [OPTIONAL_AUTH], log: { level: 'debug', access: false } }
  const { post, requests, logs } = await gatewayFor(SCHEMA, ROUTES, {
    resolvers: RESOLVERS,
    upstream: { breaker: false },
    config,
  })
  const seen = { operations: 0, compiled: 0, withErrors: 0 }

  async function run(params, accept) {
    requests.length = 0
    logs.length = 0
    const response = await post('/graphql', params, { headers: { accept } })
    const result = await response.json()
    expect(result).toHaveProperty('data')
    const executor = logs.find(({ msg }) => msg === 'operation').executor
    const outcome = {
      status: response.status,
      type: response.headers.get('content-type'),
      text: JSON.stringify(result, null, 1),
      // The interpreter makes no more calls for a branch that is already lost.
      calls: result.errors?.some(({ path }) => path.at(-1).startsWith?.('rank')) ? [] : keysAskedFor(requests),
    }
    return { executor, outcome }
  }

  await fc.assert(
    fc.asyncProperty(operations, async ({ query, variables }) => {
      // The comment makes the document a new one, even where the generator repeats itself.
      const params = { query: `${query} # ${seen.operations++}`, variables }
      // The short lane takes only an Accept header that starts with a JSON type.
      const [short, yoga] = ['application/json', 'text/plain, application/json']
      const runs = [
        await run(params, short),
        await run(params, yoga),
        await run(params, short),
        await run(params, yoga),
      ]

      expect(runs.slice(0, 2).map(({ executor }) => executor)).toEqual(['interpreted', 'interpreted'])
      for (const { outcome } of runs.slice(1)) expect(outcome).toEqual(runs[0].outcome)
      seen.compiled += Number(runs[3].executor === 'compiled')
      seen.withErrors += Number(runs[0].outcome.text.includes('"errors"'))
    }),
    seeded(250),
  )
  expect(seen.compiled / seen.operations).toBeGreaterThan(0.8)
  expect(seen.withErrors / seen.operations).toBeGreaterThan(0.15)
}, 600_000)

test('generated operations give the same data, errors and calls with the join plan and without it', async () => {
  const config = { pipeline: [OPTIONAL_AUTH], log: { level: 'debug' } }
  const more = { resolvers: RESOLVERS, upstream: { breaker: false }, config }
  const gateways = [
    await gatewayFor(SCHEMA, ROUTES, more),
    await gatewayFor(SCHEMA, ROUTES, { ...more, switches: { withoutJoinPlan: true } }),
  ]
  const seen = { operations: 0, planned: 0, exact: 0 }

  async function compiledRun({ query, requests, calls, logs }, operation) {
    const run = () => query(`${operation.query} # ${seen.operations}`, operation.variables)
    const [interpreted] = await Promise.all([run(), run()])
    for (const list of [requests, calls, logs]) list.length = 0
    const result = await run()
    const { isPlanned } = logs.find(({ msg }) => msg === 'operation')
    return {
      isPlanned,
      calls: calls.filter((call) => call !== 'GET /stuck').sort(),
      outcome: { interpreted, result, keys: keysAskedFor(requests) },
    }
  }

  await fc.assert(
    fc.asyncProperty(operations, async (operation) => {
      seen.operations++
      const [planned, unplanned] = [
        await compiledRun(gateways[0], operation),
        await compiledRun(gateways[1], operation),
      ]

      expect(unplanned.isPlanned).toBe(false)
      expect(planned.outcome).toEqual(unplanned.outcome)
      seen.planned += Number(planned.isPlanned)
      seen.exact += Number(planned.isPlanned && planned.calls.join() === unplanned.calls.join())
    }),
    seeded(200),
  )
  expect(seen.planned / seen.operations).toBeGreaterThan(0.25)
  // Where two replies race, either run may put a key in another batch.
  expect(seen.exact / seen.planned).toBeGreaterThan(0.8)
}, 600_000)
