import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { startBackend } from '../support/backend.ts'
import { start, urlOf, WEFT } from '../support/command.ts'
import { clientOf } from '../support/gateway.ts'
import { writeProject } from '../support/project.ts'

/** The debugger knows every script, whichever loader brought it. */
const LIST_SCRIPTS = `process.on('exit', () => {
  const session = new (require('node:inspector').Session)()
  const urls = []
  session.connect()
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url))
  session.post('Debugger.enable')
  require('node:fs').writeFileSync('scripts.txt', urls.join('\\n'))
})`

// Ajv is not among them, since graphql-jit always loads it.
const HEAVY =
  /^(@grpc|protobufjs|google-gax|@opentelemetry|prom-client|ioredis|lmdb|jose|openid-client|jiti|ws$|graphql-ws|graphql-yoga|@graphql-yoga|@graphql-tools\/(stitch|federation)|@theguild)/

test('a REST-only gateway loads none of the heavy optional packages', async () => {
  const { url } = await startBackend({ '/': 1 })
  const cwd = writeProject({
    'weft.yaml': {
      upstreams: { api: { rest: url } },
      schema: 'schema.graphql',
      bffs: { mobile: { port: 0 }, web: { port: 0 } },
    },
    'schema.graphql': 'type Query { a: Int @rest(upstream: "api", path: "/") }',
    'list.cjs': LIST_SCRIPTS,
  })
  const weft = start(process.execPath, ['--require', './list.cjs', WEFT, 'serve'], { cwd })
  expect(await clientOf(await urlOf(weft, 'web')).queryBothWays('{ a }')).toEqual({ data: { a: 1 } })
  weft.child.kill('SIGTERM')
  await weft.exited

  const scripts = readFileSync(join(cwd, 'scripts.txt'), 'utf8')
  const packages = new Set([...scripts.matchAll(/node_modules\/((?:@[^/]+\/)?[^/]+)/g)].map(([, name]) => name))
  expect(packages).toContain('graphql')
  expect([...packages].filter((name) => HEAVY.test(name))).toEqual([])
})
