import { buildSchema } from 'graphql'
import { expect, test, vi } from 'vitest'
import { after, startBackend } from '../support/backend.ts'
import { startWeft, urlOf, weft } from '../support/command.ts'
import { clientOf } from '../support/gateway.ts'
import { writeFiles, writeProject } from '../support/project.ts'

const schema = `type Query {
  "The first."
  a: Int @rest(upstream: "api", path: "/") @deprecated(reason: "Use b.")
  b: BigInt @rest(upstream: "api", path: "/") @only(bffs: ["web"])
}`

const CONFIG = `upstreams:
  api:
    rest: \${env.API_URL}
schema: schema.graphql
bffs:
  mobile:
    port: 0
    operations: mobile/**/*.graphql
  web:
    port: \${env.WEB_PORT}
`

const project = (files = {}) =>
  writeProject({ 'weft.yaml': CONFIG, 'schema.graphql': schema, 'mobile/screens/a.graphql': '{ a }', ...files })

test.each([
  [[]],
  [['serv']],
  [['serve', '--prot', '1']],
  [['schema']],
  [['check', 'stray']],
  [['schema', '--bff', 'wbe']],
  [['serve', '--bff', 'wbe']],
])('weft %j is wrong usage', async (args) => {
  const { code, stdout, stderr } = await weft(args, { cwd: project() })

  expect([code, stdout]).toEqual([2, ''])
  expect(stderr).toMatch(args.includes('wbe') ? 'unknown BFF "wbe"; did you mean "web"?' : /^(error|Usage): /)
})

test('--help and --version are fine', async () => {
  expect(await weft(['--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/serve.*demo.*check.*schema/s),
  })
  expect(await weft(['--version'])).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/) })
})

test('check passes without the environment, and warns of it', async () => {
  expect(await weft(['check'], { cwd: project() })).toEqual({
    code: 0,
    stdout: 'weft.yaml is valid, with 2 warnings.\n',
    stderr:
      'weft.yaml:3:11: warning: the environment variable API_URL is not set\n' +
      'weft.yaml:10:11: warning: the environment variable WEB_PORT is not set\n',
  })
})

test("check fails on an app's operation that its own BFF cannot run, and schema still prints", async () => {
  const options = {
    cwd: project({
      'mobile/b.graphql': 'query B { ...Web }',
      'mobile/parts.graphql': 'fragment Web on Query {\n  b\n}',
    }),
    env: { API_URL: 'http://a', WEB_PORT: '1' },
  }

  expect(await weft(['check'], options)).toEqual({
    code: 1,
    stdout: '',
    stderr:
      'mobile/parts.graphql:2:3: Cannot query field "b" on type "Query". Did you mean "a"? (BFF "mobile", operation "B")\n',
  })
  expect((await weft(['schema', '--bff', 'mobile'], options)).code).toBe(0)
})

test.each(['check', 'serve'])('%s names a config that is not there, with no stack', async (command) => {
  expect(await weft([command, '-c', 'weft.yml'], { cwd: project() })).toEqual({
    code: 1,
    stdout: '',
    stderr: 'weft.yml: cannot read weft.yml: no such file; did you mean "weft.yaml"?\n',
  })
})

test('in an empty folder, serve says how to get a config', async () => {
  expect((await weft(['serve'], { cwd: writeProject() })).stderr).toContain('"weft init" writes one')
})

test("schema prints what one BFF's clients see", async () => {
  const cwd = project()

  expect((await weft(['schema', '--bff', 'mobile'], { cwd })).stdout).toBe(
    'type Query {\n  "The first."\n  a: Int @deprecated(reason: "Use b.")\n}\n',
  )
  expect(
    Object.keys(
      buildSchema((await weft(['schema', '--bff', 'web'], { cwd })).stdout)
        .getQueryType()
        .getFields(),
    ),
  ).toEqual(['a', 'b'])
})

test("serve --bff runs one BFF without the others' environment, reloads on SIGHUP and drains on SIGTERM", async () => {
  const backend = await startBackend({ '/': 1, '/slow': after(400, 2) })
  const cwd = project()
  const server = startWeft(['serve', '--bff', 'mobile'], { cwd, env: { API_URL: backend.url } })
  const { query } = clientOf(await urlOf(server, 'mobile'))
  expect(await query('{ a }')).toEqual({ data: { a: 1 } })

  writeFiles(cwd, { 'schema.graphql': 'type' })
  server.child.kill('SIGHUP')
  await server.printed(/schema.graphql:1:5: .*still serving/s, 'stderr')
  writeFiles(cwd, { 'schema.graphql': schema.replace('"/"', '"/slow"') })
  server.child.kill('SIGHUP')
  await server.printed(/reloaded/)

  const underWay = query('{ a }')
  await vi.waitUntil(() => backend.calls.length === 2, { interval: 5 })
  server.child.kill('SIGTERM')
  expect(await underWay).toEqual({ data: { a: 2 } })
  const { code, stdout } = await server.exited
  expect(code).toBe(0)
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toEqual(['listening', 'request', 'reload refused', 'reloaded', 'request'])
})
