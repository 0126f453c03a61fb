import { expect, test } from 'vitest'
import { startBackend } from '../support/backend.ts'
import { weft } from '../support/command.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { writeProject } from '../support/project.ts'
import { plain, startSubgraph } from '../support/subgraph.ts'
import { from, startShop, TEAM_TOKEN } from './support.ts'

const publish = (cwd, args, token = TEAM_TOKEN) => weft(['publish', ...args], { cwd, env: { WEFT_ADMIN_TOKEN: token } })

const STOCK = 'service Stock { rpc Get(Id) returns (Count); }'
const MESSAGES = 'message Id { string id = 1; } message Count { int32 count = 1; }'

test('every file travels, however it is named and however it was saved', async () => {
  const { admin, backend, get } = await startShop()
  const stock = await startGrpcBackend(`syntax = "proto3"; ${STOCK} ${MESSAGES}`, { Get: () => ({ count: 7 }) })
  const stars = await startSubgraph(plain('type Query { stars: Int }', { Query: { stars: () => 5 } }))
  const files = {
    'teams/reviews/service.yaml': `name: reviews
namespace: { prefix: /reviews }
upstreams:
  texts: { rest: "${backend.url}" }
  stars: { graphql: "${stars.upstream.graphql}", sdl: ../../subgraphs/stars.graphql }
  stock: { grpc: "${stock.upstream.grpc}", proto: { files: ./proto/s*.proto, include: ../.. } }
schema: [./schema/**/*.graphql, "../shared/*.{gql,graphql}", ../reviews/own-*.graphql]
routes:
  - { path: /all, operation: ../reviews/all.graphql }
`,
    'teams/reviews/schema/deep/texts.graphql': `type Query {\n  text: String ${from('texts', '/é')}\n}`,
    'teams/reviews/own-types.graphql': 'type Count {\n  count: Int\n}',
    'teams/shared/stock.gql': 'type Query {\n  stock: Count @grpc(upstream: "stock", method: "Stock/Get")\n}',
    'teams/reviews/all.graphql': '{\n  text stars stock { count }\n}',
    'teams/reviews/proto/stock.proto': `syntax = "proto3";
      import "teams/reviews/proto/messages.proto";
      import "google/api/annotations.proto";
      ${STOCK}`,
    'teams/reviews/proto/messages.proto': `syntax = "proto3";\n${MESSAGES}`,
    'subgraphs/stars.graphql': 'type Query {\n  stars: Int\n}',
  }
  const asWindows = (text, at) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, at % 2 ? 'utf8' : 'utf16le')
  const saved = Object.fromEntries(Object.entries(files).map(([name, text], at) => [name, asWindows(text, at)]))
  const published = { code: 0, stdout: 'reviews is published, as version 1.\n', stderr: '' }

  const clean = writeProject({ ...files, 'teams/reviews/.env': 'stays here' })
  expect(await publish(clean, ['teams/reviews/service.yaml', '--admin', admin.url])).toEqual(published)
  expect(await publish(`${writeProject(saved)}/teams/reviews`, ['service.yaml', '--admin', admin.url])).toEqual(
    published,
  )

  expect(await (await get('/reviews/all')).json()).toEqual({ text: '/%C3%A9', stars: 5, stock: { count: 7 } })
  expect((await admin.call('GET', '/services/reviews')).body.bundle.files).toEqual(files)
})

test("a dry run changes nothing, and problems have the team's own paths and lines", async () => {
  const { admin, backend } = await startShop()
  const service = (schema) => ({ name: 'reviews', upstreams: { reviews: { rest: backend.url } }, schema })
  const folder = writeProject({
    'team/good.yaml': service('good.graphql'),
    'team/bad.yaml': service(['good.graphql', '../shared/bad.graphql']),
    'team/lost.yaml': service(['god.graphql', '/good.graphql']),
    'team/good.graphql': `type Query { a: Int ${from('reviews')} }`,
    'shared/bad.graphql': `type Query {\n  a: Int ${from('reviews')}\n}`,
  })
  const run = (...args) => publish(folder, [...args, '--admin', admin.url])

  const [good, bad, lost] = await Promise.all([
    run('team/good.yaml', '--dry-run'),
    run('team/bad.yaml'),
    run('team/lost.yaml'),
  ])

  expect(good).toEqual({ code: 0, stdout: 'reviews would be accepted. Nothing was changed.\n', stderr: '' })
  expect([bad.code, bad.stdout, lost.code]).toEqual([1, '', 1])
  expect(bad.stderr).toMatch(/^shared\/bad.graphql:2:3: .* at team\/good.graphql:1:14/)
  expect(lost.stderr).toMatch(/^team\/lost.yaml:9:5: .*did you mean "good.graphql"/)
  expect(lost.stderr).toMatch(/^team\/lost.yaml:10:5: .*must be relative/m)
  expect((await admin.call('GET', '/services')).body.data).toEqual([])
})

test('wrong usage exits with 2, and a port that does not take the service with 1', async () => {
  const { admin, url } = await startShop()
  const gone = await startBackend()
  await gone.stop()
  const folder = writeProject({ 'a.yaml': { name: 'reviews' } })
  const cases = [
    [['a.yaml', '--admin', admin.url], '', 2, 'set WEFT_ADMIN_TOKEN'],
    [['a.yaml', '--admin', '127.0.0.1:4100'], TEAM_TOKEN, 2, 'must be the URL of the admin port'],
    [['a.yaml', '--admin', admin.url], 'wrong', 1, 'status 401'],
    [['a.yaml', '--admin', url], TEAM_TOKEN, 1, 'status 404'],
    [['a.yaml', '--admin', gone.url], TEAM_TOKEN, 1, 'cannot reach the admin port'],
  ]

  const results = await Promise.all(cases.map(([args, token]) => publish(folder, args, token)))

  expect(results).toEqual(
    cases.map(([, , code, text]) => ({ code, stdout: '', stderr: expect.stringContaining(text) })),
  )
})
