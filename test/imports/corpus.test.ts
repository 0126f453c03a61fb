import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { getNamedType, isObjectType, printSchema } from 'graphql'
import { describe, expect, test } from 'vitest'
import { start } from '../support/command.ts'
import { ETCD_PROTO, hasEtcd, startEtcd } from '../support/etcd.ts'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOf, ROOT } from '../support/project.ts'
import { callsOf, schemaOf } from './generated-calls.ts'
import { CORPUS, configFor, HAS_CORPUS, imported } from './support.ts'

const NOWHERE = 'http://127.0.0.1:1'
const rest = (name) => ({ rest: NOWHERE, openapi: join(CORPUS, 'openapi', name) })
const grpc = (folder, file) => {
  const include = join(CORPUS, 'proto', folder)
  return { grpc: NOWHERE, proto: { files: join(include, file), include } }
}

/** By their names in the manual's table. */
const UPSTREAMS = {
  'Adyen Checkout': rest('adyen-checkout.yaml'),
  Discord: rest('discord.json'),
  'eShop catalog': rest('eshop-catalog.json'),
  "etcd's gateway": rest('etcd.json'),
  'Redocly Museum': rest('museum.yaml'),
  'Swagger Petstore': rest('petstore3.yaml'),
  Prefect: rest('prefect.json'),
  'springdoc Data REST': rest('springdoc-data-rest-app25.json'),
  Stripe: rest('stripe.json'),
  "grpc-gateway's A Bit of Everything": grpc(
    'a-bit-of-everything',
    'examples/internal/proto/examplepb/a_bit_of_everything.proto',
  ),
  etcd: grpc('etcd', 'etcd/api/etcdserverpb/rpc.proto'),
  'Online Boutique': grpc('online-boutique', 'demo.proto'),
  'Google Pub/Sub': grpc('pubsub', 'google/pubsub/v1/pubsub.proto'),
  "gRPC's Route Guide": grpc('route-guide', 'route_guide.proto'),
}

describe.skipIf(!HAS_CORPUS)('public documents', () => {
  test.each(Object.entries(UPSTREAMS))(
    '%s imports to a valid schema, as the manual counts it',
    async (name, upstream) => {
      const problems = await problemsOf({ 'weft.yaml': configFor({ api: { ...upstream, expose: ['*'] } }) })
      expect(problems.filter((problem) => !problem.includes(': warning: '))).toEqual([])

      const schema = (await imported(upstream)).build()
      const fieldsOf = (types) => types.flatMap((type) => Object.values(type?.getFields() ?? {}))
      const roots = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()]
      const others = Object.values(schema.getTypeMap()).filter(
        (type) => isObjectType(type) && type.astNode && !roots.includes(type),
      )
      const isJson = ({ type }) => getNamedType(type).name === 'JSON'
      const [operations, fields] = [fieldsOf(roots), fieldsOf(others)]
      const leftOut = problems.filter((problem) => problem.includes('" is left out'))
      const counts = [operations, leftOut, operations.filter(isJson), fields, fields.filter(isJson)]
      const row = `| ${counts.map(({ length }) => length.toLocaleString('en')).join(' | ')} |`

      const line = readFileSync(join(ROOT, 'docs/imports.md'), 'utf8')
        .split('\n')
        .find((one) => one.startsWith(`| ${name} |`))
      expect(line?.slice(-row.length)).toBe(row)
    },
  )

  test.each(['Swagger Petstore', 'Redocly Museum', 'eShop catalog', 'Adyen Checkout'])(
    'the saved import of %s gives the same schema and the same calls',
    async (name) => {
      const { openapi } = UPSTREAMS[name]
      const exposed = await gatewayFor('scalar Unused', { '*': {} }, { upstream: { openapi, expose: ['*'] } })
      const saved = await gatewayFor((await imported(UPSTREAMS[name])).text, { '*': {} })
      const schema = await schemaOf(exposed)
      expect(printSchema(await schemaOf(saved))).toBe(printSchema(schema))

      const calls = callsOf(schema)
      for (const { query, variables } of calls)
        expect(await saved.query(query, variables)).toEqual(await exposed.query(query, variables))

      const sentBy = (gateway) =>
        gateway.requests.map(({ body, headers }, at) => [gateway.calls[at], headers['content-type'], body])
      expect(sentBy(saved)).toEqual(sentBy(exposed))
      expect(exposed.calls).toHaveLength(calls.length)
    },
  )

  const UUID = 'dad4bce8-f5cb-4078-a211-995864315e39'
  const DAY = '2030-01-02'
  test.each([
    ['Swagger Petstore', 19, { authorization: 'Bearer a', api_key: 'a' }, {}],
    [
      'Redocly Museum',
      7,
      { authorization: 'Basic YTpi' },
      {
        eventId: UUID,
        ticketId: UUID,
        startDate: DAY,
        endDate: DAY,
        dates: DAY,
        ticketDate: DAY,
        email: 'a@b.example',
      },
    ],
  ])('Prism, which validates requests, accepts every operation of %s', async (name, count, headers, texts) => {
    const { openapi } = UPSTREAMS[name]
    const prism = start(process.execPath, [
      join(ROOT, 'node_modules/@stoplight/prism-cli/dist/index.js'),
      ...['mock', openapi, '--host', '127.0.0.1', '--port', '0', '--multiprocess=false'],
    ])
    const [, url] = await prism.printed(/listening on (http:\S+)/)
    const gateway = await gatewayFor('scalar Unused', {}, { upstream: { rest: url, openapi, expose: ['*'], headers } })

    const calls = callsOf(await schemaOf(gateway), texts)
    for (const { name, query, variables } of calls) {
      expect({ name, errors: (await gateway.query(query, variables)).errors }).toEqual({ name })
    }

    expect(calls).toHaveLength(count)
    await expect.poll(() => prism.output.stdout.match(/passed the validation rules/g)?.length).toBe(count)
  })
})

test.skipIf(!hasEtcd)('etcd takes a put, a range and a transaction through GraphQL', async () => {
  const etcd = { grpc: (await startEtcd()).url, proto: ETCD_PROTO, expose: ['etcdserverpb.KV/*'], queries: ['*/Range'] }
  const { query } = await gatewayFor('scalar Unused', {}, { config: { upstreams: { etcd } } })
  const [key, red, blue] = ['colour', 'red', 'blue'].map(btoa)
  const transaction = `mutation { txn(input: {
    compare: [{ key: "${key}", target: VALUE, result: EQUAL, targetUnion: { value: "${red}" } }]
    success: [{ request: { requestPut: { key: "${key}", value: "${blue}" } } }]
    failure: [{ request: { requestRange: { key: "${key}" } } }]
  }) { succeeded responses { responseRange { kvs { value } } } } }`

  const put = await query(`mutation { put(input: { key: "${key}", value: "${red}" }) { header { revision } } }`)
  expect(await query(`{ range(input: { key: "${key}" }) { count kvs { value modRevision } } }`)).toEqual({
    data: { range: { count: '1', kvs: [{ value: red, modRevision: put.data.put.header.revision }] } },
  })
  expect((await query(transaction)).data.txn).toEqual({ succeeded: true, responses: [{ responseRange: null }] })
  expect((await query(transaction)).data.txn).toEqual({
    succeeded: false,
    responses: [{ responseRange: { kvs: [{ value: blue }] } }],
  })
})
