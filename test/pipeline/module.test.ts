import { expect, test } from 'vitest'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema } from '../support/project.ts'

const schema = 'type Query { who: String @rest(upstream: "api", path: "/", query: { sub: "${auth.sub}" }) }'

const filteredBy = (filter, options?, bff?) =>
  gatewayFor(
    schema,
    { '/': ({ query }) => query.get('sub') },
    {
      config: { pipeline: [{ module: { path: 'filter.ts', options } }] },
      files: { 'filter.ts': `export default (options) => ${filter}` },
      bff,
    },
  )

test('a filter gets its options, can say who is calling, and can change the reply', async () => {
  process.env.WEFT_TEST_NAME = 'from-env'
  const { post } = await filteredBy(
    `async (request, next) => {
      const { query } = await request.json()
      const reply = await next({ ...request, identity: { kind: 'user', issuer: 'me', claims: { sub: options.name } } })
      return { ...reply, headers: { ...reply.headers, 'x-query': query } }
    }`,
    { name: '${env.WEFT_TEST_NAME}' },
  )

  const response = await post('/graphql', { query: '{ who }' })
  expect([await response.json(), response.headers.get('x-query')]).toEqual([{ data: { who: 'from-env' } }, '{ who }'])
})

test.each([
  ['throws', `() => { throw new Error('private') }`, 'INTERNAL'],
  ['returns nothing', '() => {}', 'INTERNAL'],
  ['returns an illegal header', `() => ({ status: 200, headers: { a: 'private\\n' } })`, 'INTERNAL'],
  ['returns an object as the body', '() => ({ status: 403, headers: {}, body: { private: 1 } })', 'INTERNAL'],
  ['sets half an identity', `(request, next) => next({ ...request, identity: { kind: 'user' } })`, 'INTERNAL'],
  ['never answers', '() => new Promise(() => {})', 'UPSTREAM_TIMEOUT'],
])('one that %s fails its request alone', async (_name, filter, code) => {
  const { query, get } = await filteredBy(filter, {}, { deadline: '200ms' })

  const result = await query('{ who }')
  expect(codesOf(result)).toEqual([code])
  expect(JSON.stringify(result)).not.toContain('private')
  expect((await get('/healthz')).status).toBe(200)
})

test.each([
  ['export default {}', 'the default export must be defineFilter'],
  [`export default () => { throw new Error('needs a key') }`, 'this filter refused to start: needs a key'],
])('%s is refused at load', async (code, problem) => {
  const config = { pipeline: [{ module: { path: 'filter.ts' } }] }

  expect(await problemsOfSchema('', config, { 'filter.ts': code })).toEqual([expect.stringContaining(problem)])
})
