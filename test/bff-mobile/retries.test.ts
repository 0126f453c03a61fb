import { hash } from 'node:crypto'
import { expect, onTestFinished, test, vi } from 'vitest'
import { AutomaticQueries } from '../../src/server/graphql/automatic-queries.ts'
import { guardedBy } from '../pipeline/guarded.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'

const SCHEMA = `type Query { ping: Int @rest(upstream: "api", path: "/ping") }
  type Mutation { order: Int @rest(upstream: "api", method: POST, path: "/orders") }`
const ORDER = 'mutation { order }'
const BY_HASH = { extensions: { persistedQuery: { version: 1, sha256Hash: hash('sha256', ORDER) } } }
const WITH_TEXT = { ...BY_HASH, query: ORDER }

async function shop() {
  let placed = 0
  const { post, calls } = await gatewayFor(SCHEMA, { '/orders': () => ++placed })
  const send = async (body, key) =>
    (await post('/graphql', body, { headers: { 'idempotency-key': key.repeat(16) } })).json()
  return { send, calls }
}

test('a mutation runs once for its key, whether it comes as a hash or with its text', async () => {
  const { send, calls } = await shop()

  expect(codesOf(await send(BY_HASH, 'a'))).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
  for (const body of [WITH_TEXT, BY_HASH]) expect(await send(body, 'a')).toEqual({ data: { order: 1 } })
  for (const body of [BY_HASH, BY_HASH, WITH_TEXT]) expect(await send(body, 'b')).toEqual({ data: { order: 2 } })
  expect(calls).toHaveLength(2)
})

test('a hash that becomes known while its request is under way does not run unrecorded', async () => {
  const { send, calls } = await shop()
  await send(WITH_TEXT, 'a')
  // As if the other client's text arrived just after the first look.
  const looking = vi.spyOn(AutomaticQueries.prototype, 'textOf').mockResolvedValueOnce(undefined)
  onTestFinished(() => looking.mockRestore())

  expect(codesOf(await send(BY_HASH, 'b'))).toEqual(['PERSISTED_QUERY_NOT_FOUND'])
  for (const body of [WITH_TEXT, BY_HASH]) expect(await send(body, 'b')).toEqual({ data: { order: 2 } })
  expect(calls).toHaveLength(2)
})

test("a consumer's keys outlast a new name and a new API key, and do not pass on with its old name", async () => {
  const { addConsumer, admin, post } = await guardedBy([{ auth: { apiKey: {} } }])
  const replayed = async (apiKey) => {
    const { status, headers } = await post(`/api/orders?apikey=${apiKey}`, {}, { headers: { 'idempotency-key': '1' } })
    return [status, headers.has('idempotent-replayed')]
  }
  await addConsumer('acme')
  expect(await replayed('acme-key')).toEqual([200, false])

  await admin.call('PATCH', '/consumers/acme', { username: 'apex' })
  await admin.call('POST', '/consumers/apex/keys', { key: 'apex-key' })
  await addConsumer('acme', {}, { key: 'newcomer-key' })
  expect(await replayed('apex-key')).toEqual([200, true])
  expect(await replayed('newcomer-key')).toEqual([200, false])
})
