import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { auditServer } from 'graphql-http'
import { expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'

const schema = `
  type Query { a(n: Int): Int @rest(upstream: "api", path: "/", query: { n: "\${args.n}" }) }
  type Mutation { b: Int @rest(upstream: "api", method: POST, path: "/") }`

test.each(['mobile', 'web'])("graphql-http's audit passes on a %s BFF", async (profile) => {
  const bff = { profile, graphiql: true, origins: profile === 'web' ? ['https://shop.example'] : undefined }
  const { url } = await gatewayFor(
    schema,
    {},
    { bff, config: { pipeline: [{ rateLimit: { limit: 999, per: '1m' } }, 'cache'] } },
  )

  const results = await auditServer({ url: `${url}/graphql` })
  expect(results.length).toBeGreaterThan(50)
  expect(results.filter(({ status }) => status !== 'ok').map(({ name, reason }) => `${name}: ${reason}`)).toEqual([])
})

test('a query runs by GET, and a mutation does not', async () => {
  const { get, calls } = await gatewayFor(schema, { '/': 1 })

  expect(await (await get('/graphql?query=query($n:Int){a(n:$n)}&variables={"n":2}')).json()).toEqual({
    data: { a: 1 },
  })
  const refused = await get('/graphql?query=mutation{b}')
  expect([refused.status, refused.headers.get('allow'), codesOf(await refused.json())]).toEqual([
    405,
    'POST',
    ['METHOD_NOT_ALLOWED'],
  ])
  expect((await get('/graphql', { method: 'PUT' })).headers.get('allow')).toBe('GET, POST')
  expect(calls).toEqual(['GET /?n=2'])
})

test.each(['application/x-www-form-urlencoded', 'multipart/form-data; boundary=x', 'text/plain'])(
  'a POST of %s, which any site could send, runs nothing',
  async (type) => {
    const { post, calls } = await gatewayFor(schema, { '/': 1 })

    for (const body of ['query=mutation{b}', '{"query":"mutation{b}"}']) {
      expect((await post('/graphql', body, { headers: { 'content-type': type } })).status).toBe(415)
    }
    expect(calls).toEqual([])
  },
)

test.each([
  ['application/graphql', '{ a }', { 'content-type': 'application/graphql' }],
  ['gzip', gzipSync('{"query":"{ a }"}'), { 'content-encoding': 'gzip' }],
  ['JSON with a byte-order mark', '\ufeff{"query":"{ a }"}', { 'content-type': 'Application/JSON; charset=UTF-8' }],
])('a body in %s is read', async (_name, body, headers) => {
  const { post } = await gatewayFor(schema, { '/': 1 })

  expect(await (await post('/graphql', body, { headers })).json()).toEqual({ data: { a: 1 } })
})

test('a client that accepts only an event stream gets one', async () => {
  const { post } = await gatewayFor(schema, { '/': 1 })

  const response = await post('/graphql', { query: '{ a }' }, { headers: { accept: 'text/event-stream' } })
  expect(await response.text()).toContain('event: next\ndata: {"data":{"a":1}}')
})

const [JSON_TYPE, GRAPHQL_TYPE] = ['application/json', 'application/graphql-response+json']

test('a result and a refusal have the type that the client likes best', async () => {
  const { post } = await gatewayFor(schema, { '/': 1 })

  for (const [accept, type] of [
    [GRAPHQL_TYPE, GRAPHQL_TYPE],
    [`${JSON_TYPE};q=0.9, ${GRAPHQL_TYPE}`, GRAPHQL_TYPE],
    [`${GRAPHQL_TYPE}; Q=0.5, ${JSON_TYPE}`, JSON_TYPE],
    [`*/*, ${JSON_TYPE};q=0`, GRAPHQL_TYPE],
    [`${JSON_TYPE}; charset="UTF-8"`, JSON_TYPE],
    ['text/html, *; q=.2, */*; q=.2', JSON_TYPE],
    ['application/*', JSON_TYPE],
  ])
    for (const body of ['{"query":"{ a }"}', '{"query":"{ c }"}', '{']) {
      const { headers } = await post('/graphql', body, { headers: { accept } })
      expect(headers.get('content-type'), `${accept} ${body}`).toBe(`${type}; charset=utf-8`)
    }
})

test('a mutation whose result the client would not accept is refused before it runs', async () => {
  const { post, calls } = await gatewayFor(schema, { '/': 1 })

  for (const accept of ['application/xml', `${JSON_TYPE};q=0`, `${JSON_TYPE};charset=utf-16`])
    expect((await post('/graphql', { query: 'mutation { b }' }, { headers: { accept } })).status, accept).toBe(406)
  expect(calls).toEqual([])
})

test('an unknown parameter is ignored, and does not make up for a missing query', async () => {
  const { post } = await gatewayFor(schema, { '/': 1 })

  for (const accept of [JSON_TYPE, `${JSON_TYPE};q=0.9`]) {
    const send = (body) => post('/graphql', body, { headers: { accept } })
    expect(await (await send({ query: '{ a }', app: 'shop', tries: 2 })).json()).toEqual({ data: { a: 1 } })
    expect((await send({ qeury: '{ a }' })).status).toBe(400)
  }
})

test('a body in an unknown coding gets a 415 that names the known ones', async () => {
  const { post } = await gatewayFor(schema)
  async function answerTo(coding) {
    const { status, headers } = await post('/graphql', '{}', { headers: { 'content-encoding': coding } })
    return [status, headers.get('accept-encoding')]
  }

  expect(await answerTo('compress')).toEqual([415, 'gzip, deflate, br'])
  expect(await answerTo('gzip')).toEqual([400, null])
})

test('GraphiQL is not kept in the place of a result', async () => {
  const { get } = await gatewayFor(schema, {}, { bff: { graphiql: true } })

  const page = await get('/graphql?query={a}', { headers: { accept: 'text/html', 'accept-encoding': 'identity' } })
  await page.body.cancel()
  expect(page.headers.get('vary').split(', ')).toContain('Accept')
})

test('whatever the parameters, the short lane answers as Yoga does', async () => {
  const { post } = await gatewayFor(schema, { '/': 1 })
  const odd = [null, '', 0, false, [], {}, 'A']
  const params = fc.record(
    {
      query: fc.constantFrom(
        '{ a }',
        'query A($n: Int!) { a(n: $n) }',
        'query A { a } mutation B { b }',
        '{ c }',
        '{',
        null,
        1,
      ),
      operationName: fc.constantFrom('A', 'A', 'B', ...odd),
      variables: fc.constantFrom({ n: 1 }, { n: 1 }, { n: 'x' }, ...odd),
      extensions: fc.constantFrom({}, null, 1, []),
      stray: fc.constantFrom(null, null, 1),
    },
    { requiredKeys: ['query'] },
  )
  const accepts = fc.constantFrom(
    '*/*',
    'application/json',
    'application/graphql-response+json; charset=utf-8, application/json',
    'application/json, text/event-stream',
  )
  let answered = 0

  await fc.assert(
    fc.asyncProperty(params, accepts, async (body, accept) => {
      const outcome = async (type) => {
        const response = await post('/graphql', body, {
          headers: { accept, 'content-type': type, 'x-request-id': 'r' },
        })
        return [response.status, response.headers.get('content-type'), await response.text()]
      }
      // Only Yoga takes the older name of the JSON type.
      const [short, yoga] = [await outcome('application/json'), await outcome('application/graphql+json')]
      expect(short).toEqual(yoga)
      expect(short[0]).toBeLessThan(500)
      answered += Number(short[2].includes('"data"'))
    }),
    seeded(400),
  )
  expect(answered).toBeGreaterThan(5)
})
