import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import Ajv from 'ajv'
import { describe, expect, test } from 'vitest'
import { parse } from 'yaml'
import { configJsonSchema } from '../../src/gateway/config/json-schema.ts'
import { startBackend } from '../support/backend.ts'
import { clientOf, startGateway } from '../support/gateway.ts'
import { problemsOf, ROOT, writeProject } from '../support/project.ts'

const SMALLEST = 'upstreams: {}\nbffs: { web: { port: 0 } }\n'

test('all mistakes are reported at once, each at its place, across the files', async () => {
  const config = `upstreams:
  users:
    rest: localhost:5001
    timout: 2s
  orders:
    rest: http://127.0.0.1:5002
    breaker: { minCalls: many, cooldown: 1s }
schema: ./schema.graphql
pipeline:
  - ratelimit: { limit: 1, per: 1m }
  - rateLimit: { limit: 1, per: 60, algorithm: tokenbucket }
  - module: { path: ./lost.ts }
bffs:
  mobile:
    port: 70000
  web:
    port: 4001
    routes:
      - path: nowhere
        operation: ./a.graphql
      - path: /b
        operation: ./b.graphql
`
  const schema = `type Query {
  user: Usr @rest(upstream: "users", path: "/")
  order: Int @rest(upstream: "order", path: "/")
}
type User { id: ID }`

  expect(await problemsOf({ 'weft.yaml': config, 'schema.graphql': schema })).toEqual([
    'weft.yaml:3:11: "rest" must be a URL that starts with http:// or https://',
    'weft.yaml:4:5: unknown key "timout"; did you mean "timeout"?',
    'weft.yaml:7:26: "minCalls" must be a whole number of 1 or more',
    'weft.yaml:7:32: unknown key "cooldown"; did you mean "coolDown"?',
    'weft.yaml:10:5: unknown key "ratelimit"; did you mean "rateLimit"?',
    'weft.yaml:11:33: "per" must be a duration such as 1s, 5m or 30d, or "day" or "month"',
    'weft.yaml:11:48: unknown "algorithm" value "tokenbucket"; did you mean "tokenBucket"?',
    expect.stringMatching(/^weft.yaml:12:21: cannot read lost.ts: no such file$/),
    'weft.yaml:15:11: "port" must be a whole number from 0 to 65535',
    'weft.yaml:19:15: "path" must start with "/"',
    'weft.yaml:22:20: cannot read b.graphql: no such file',
    'schema.graphql:2:9: Unknown type "Usr". Did you mean "User"?',
    'schema.graphql:3:30: unknown upstream "order"; did you mean "orders"?',
  ])
})

test('a short key is not taken for one that has a single letter in common with it', async () => {
  const config = 'upstreams: { a: { url: "http://127.0.0.1:1", tsl: {} } }\nbffs: { web: { port: 0 } }'

  expect((await problemsOf({ 'weft.yaml': config })).slice(1)).toEqual([
    expect.stringContaining('unknown key "url"; expected one of: rest, '),
    expect.stringContaining('unknown key "tsl"; did you mean "tls"?'),
  ])
})

test.each([
  ['', '1:1: a config is a map of keys, with "upstreams" and "bffs" at least'],
  ['bffs: { web: { port: 0 } }', '1:1: "upstreams" is required'],
  ['upstreams:\n  a:\nbffs: { web: { port: 0 } }', '2:3: "a" is empty'],
  ['upstreams: {}\nbffs:\n  web:\n', '3:3: "web" is empty'],
  [`${SMALLEST}policies:\n  staff:\n`, '4:3: "staff" is empty'],
  [`${SMALLEST}schema: weft.yaml/a`, '3:9: cannot read weft.yaml/a: this is not the path of a file'],
  [
    `${SMALLEST}policies: { a: { roles: [] } }`,
    '3:13: "a" needs at least one rule; as it stands, every caller would pass',
  ],
  [
    `${SMALLEST}pipeline:\n  - auth: { jwt: { secret: $JWT_SECRET } }`,
    '4:28: this is plain text; did you mean ${env.JWT_SECRET}?',
  ],
  [`${SMALLEST}log:\u00a0{}`, '3:5: this is a non-breaking space; YAML needs a plain one'],
  [
    `log: { level: \${env.L}, access: true }\n${SMALLEST}`,
    '1:16: inside { } or [ ], YAML needs quotes around a template: "${…}"',
  ],
  ['upstreams: {}\nbffs: {}', '2:7: "bffs" must name at least one BFF'],
  ['upstreams: {}\nbffs:\n  web: {}', '3:3: "port" is required'],
  ['upstreams: {}\nbffs:\n  tv: { port: 1 }', '3:3: "profile" is required: one of mobile, web'],
  ['upstreams: {}\nbffs:\n  mobile: { port: 1, origins: [] }', '3:22: "origins" needs profile: web'],
  [
    'upstreams: {}\nbffs:\n  web: { port: 1, origins: ["*"] }',
    '3:29: "origins" must list whole origins, such as https://shop.example, with no path or wildcard',
  ],
  ['upstreams: {}\nbffs:\n  web: { port: 1 }\n  mobile: { port: 1 }', '4:19: the BFF "web" already has this port'],
  [
    'upstreams: {}\nbffs:\n  web: { port: ${env.PORT} }',
    '3:17: inside { } or [ ], YAML needs quotes around a template: "${…}"',
  ],
  [
    'upstreams: {}\nbffs:\n  web:\n    port: ${auth.sub}',
    '4:11: ${auth.sub} cannot be used here: this is read once at load, so only ${env.NAME} can',
  ],
  [`${SMALLEST}bffs: {}`, '3:1: the key "bffs" is given twice'],
  [`${SMALLEST}log: *lost`, expect.stringMatching(/^weft.yaml:3:6: Unresolved alias/)],
  [`${SMALLEST}log: [*]`, expect.stringMatching(/^weft.yaml:3:7: .* needs quotes$/)],
  [`${SMALLEST}log: [*Pet]`, expect.stringMatching(/^weft.yaml:3:7: .* needs quotes$/)],
  [`${SMALLEST}log: ["*", !delete*]`, expect.stringMatching(/^weft.yaml:3:12: .* needs quotes$/)],
  [`${SMALLEST}log:\n\tlevel: info`, '4:1: Tabs are not allowed as indentation'],
  [`${SMALLEST}schema: ./sdl/*.graphql`, '3:9: no file matches ./sdl/*.graphql'],
  [`${SMALLEST}limits: { body: 4000 }`, '3:17: "body" must be a size such as 64kb or 2mb'],
  [`${SMALLEST}policies: { a: { kind: } }`, expect.stringMatching(/^weft.yaml:3:18: "kind" must be one of: user, app/)],
  [
    `${SMALLEST}policies: { a: { kind: user } }\npipeline:\n  - policy: a`,
    '5:5: "policy" needs to know who is calling, and no "auth" filter comes before it',
  ],
  [
    `${SMALLEST}pipeline:\n  - cache: {}\n    rateLimit: { limit: 1, per: 1s }`,
    expect.stringContaining('each filter needs a list item of its own'),
  ],
  [
    `${SMALLEST}pipeline:\n  - rateLimit: { limit: 1, per: 1s, burst: 2 }`,
    '4:44: "burst" needs algorithm: tokenBucket',
  ],
  [
    `${SMALLEST}pipeline:\n  - rateLimit: { limit: 1, per: 1s, by: identiy }`,
    '4:41: unknown "by" value "identiy"; did you mean "identity"?',
  ],
  [
    `${SMALLEST}pipeline:\n  - auth: { jwt: { audience: a } }`,
    '4:13: "jwt" needs "jwksUrl", "publicKey", "secret", or an "issuer" that is a URL',
  ],
  [
    `${SMALLEST}pipeline:\n  - auth: { jwt: { secret: short } }`,
    '4:28: warning: a secret of under 32 bytes can be guessed from a single token',
  ],
  [
    'bffs: { web: { port: 0 } }\nupstreams:\n  a: { timeout: 1s }',
    '3:3: "a" needs one of "rest", "grpc" and "graphql", with the URL of the backend',
  ],
  [
    'bffs: { web: { port: 0 } }\nupstreams:\n  a: { rest: "http://u:p@a" }',
    '3:14: "rest" must not hold a user name or password; send them in a header',
  ],
  [
    'bffs: { web: { port: 0 } }\nupstreams:\n  a: { rest: "http://a", forwardHeaders: [a, Accept-Encoding] }',
    '3:46: the header "accept-encoding" cannot be passed on: Weft sets its own on each side',
  ],
  [
    'x-base: &base\n  timout: 1s\nbffs: { web: { port: 0 } }\nupstreams:\n  a: { <<: *base, rest: "http://a" }\n  b: { <<: [*base], rest: "http://a" }',
    '2:3: unknown key "timout"; did you mean "timeout"?',
  ],
])('%j', async (config, problem) => {
  expect(await problemsOf({ 'weft.yaml': config })).toEqual([
    typeof problem === 'string' ? `weft.yaml:${problem}` : problem,
  ])
})

test('a variable that is not set stops the server, but only warns a check', async () => {
  const config = `upstreams:
  api:
    rest: \${env.WEFT_UNSET_URL}
    timeout: \${env.WEFT_UNSET_TIME}
pipeline:
  - auth: { jwt: { publicKey: "\${env.WEFT_UNSET_FILE}" } }
bffs:
  web:
    port: \${env.WEFT_UNSET_PORT}
`
  const problems = (kind) =>
    [
      ['3:11', 'URL'],
      ['4:14', 'TIME'],
      ['6:31', 'FILE'],
      ['9:11', 'PORT'],
    ].map(([place, name]) => `weft.yaml:${place}: ${kind}the environment variable WEFT_UNSET_${name} is not set`)

  expect(await problemsOf({ 'weft.yaml': config }, 'serve')).toEqual(problems(''))
  expect(await problemsOf({ 'weft.yaml': config }, 'check')).toEqual(problems('warning: '))
})

test('a wrong value from the environment is not repeated', async () => {
  process.env.WEFT_TEST_WRONG = 'hunter2-hunter2'
  const config =
    'upstreams: { a: { rest: "${env.WEFT_TEST_WRONG}" } }\nbffs: { web: { port: 0 } }\nlog: { level: "${env.WEFT_TEST_WRONG}" }\nschema: ${env.WEFT_TEST_WRONG}'

  const problems = await problemsOf({ 'weft.yaml': config })
  expect(problems).toHaveLength(3)
  expect(problems.join()).not.toContain('hunter2')
})

describe('files as people save them', () => {
  const utf16be = (text) => Buffer.from(text, 'utf16le').swap16()
  const SAVED = {
    'plain UTF-8': (text) => text,
    'a byte-order mark': (text) => `\ufeff${text}`,
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'UTF-16 LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'UTF-16 BE': (text) => utf16be(`\ufeff${text}`),
    'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  }

  test.each(Object.keys(SAVED))('%s', async (how) => {
    const backend = await startBackend({ '/api/caf%C3%A9': 1 })
    process.env.WEFT_TEST_PORT = '0'
    const files = {
      'weft.yaml': `x-slow: &slow
  timeout: 1.5s
upstreams:
  api:
    <<: *slow
    rest: ${backend.url}/api/
schema: schema.graphql
resolvers: resolvers.ts
pipeline:
#  - cache
limits: { body: 1 MB }
bffs:
  web:
    port: \${env.WEFT_TEST_PORT}
    routes:
      - { path: /é, methods: [get], operation: a.graphql }
`,
      'schema.graphql': 'type Query {\n  a: Int @rest(upstream: "api", method: get, path: "/café")\n  b: String\n}\n',
      'resolvers.ts': 'export default {\n  Query: { b: (): string => `é\n` },\n}\n',
      'a.graphql': '{\n  a\n  b\n}\n',
    }
    const folder = writeProject(
      Object.fromEntries(Object.entries(files).map(([name, text]) => [name, SAVED[how](text)])),
    )

    const { urls } = await startGateway(join(folder, 'weft.yaml'))
    expect(await (await clientOf(urls.web).get('/é')).json()).toEqual({ a: 1, b: 'é\n' })
    expect(await problemsOf({ 'weft.yaml': SAVED[how](`${SMALLEST}lgo: {}`) })).toEqual([
      'weft.yaml:3:1: unknown key "lgo"; did you mean "log"?',
    ])
  })

  test('a legacy code page is refused, not guessed', async () => {
    expect(await problemsOf({ 'weft.yaml': Buffer.from(`${SMALLEST}# café`, 'latin1') })).toEqual([
      'weft.yaml:3:6: this file is neither UTF-8 nor UTF-16; save it as UTF-8',
    ])
  })
})

describe('the JSON Schema', () => {
  const isValid = new Ajv({ strict: false }).compile(configJsonSchema())

  test('takes the example, and the short ways to write things', () => {
    const short = `
      x-base: {}
      upstreams: { a: { grpc: "http://a", proto: [a.proto], breaker: false, timeout: "\${env.T}", retries: "\${env.R}" } }
      pipeline: [cache, { cache: }, { rateLimit: { limit: 1, per: 1m, by: "\${headers.a}" } }]
      bffs: { web: { port: 1, origins: "https://a", routes: [{ path: /a, methods: get, operation: a.graphql }] } }`

    for (const config of [readFileSync(join(ROOT, 'examples/shop/weft.yaml'), 'utf8'), short]) {
      isValid(parse(config, { merge: true }))
      expect(isValid.errors).toBeNull()
    }
  })

  test.each([
    'upstreams: {}',
    `${SMALLEST}lgo: {}`,
    `${SMALLEST}limits: { body: large }`,
    `${SMALLEST}pipeline: [{ rateLimit: { per: 1s } }]`,
  ])('refuses %j', (config) => {
    expect(isValid(parse(config))).toBe(false)
  })
})
