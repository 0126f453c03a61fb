import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { ADMIN, adminOf } from '../admin/support.ts'
import { socketClient } from '../streams/clients.ts'
import { start } from '../support/command.ts'
import { clientOf, codesOf, startGateway } from '../support/gateway.ts'
import { problemsOf, writeProject } from '../support/project.ts'
import { PROTOS, serveHost } from './host-server.js'

export const PROTOCOLS = ['rest', 'grpc', 'graphql']

/** The keys of an upstream for each way to subscribe. */
export const STREAMS = [
  ['graphql-ws', 'graphql', { subscriptions: 'ws' }],
  ['SSE', 'graphql', { subscriptions: 'sse' }],
  ['gRPC', 'grpc', {}],
]

const SCHEMAS = {
  rest: `type Query { who(n: Int): Host @rest(upstream: "api", path: "/who", query: { n: "\${args.n}" }) }
    type Mutation { write: Host @rest(upstream: "api", method: POST, path: "/write") }
    type Host { name: String }`,
  grpc: `type Query { who(n: Int): Host @grpc(upstream: "api", method: "Hosts/Who", request: { n: "\${args.n}" }) }
    type Mutation { write: Host @grpc(upstream: "api", method: "Hosts/Write") }
    type Subscription { watch: Host @grpc(upstream: "api", method: "Hosts/Watch") }
    type Host { name: String }`,
}

export async function startHost(protocol, name, options = {}) {
  const host = await serveHost({ protocol, name, protos: protocol === 'grpc' && writeProject(PROTOS), ...options })
  onTestFinished(() => host.stop())
  return host
}

export const startHosts = (protocol, names, options?) =>
  Promise.all(names.map((name) => startHost(protocol, name, options)))

/** A host in a process of its own, so that it can be killed. */
export async function spawnHost(protocol, name, options = {}) {
  const settings = JSON.stringify({ protocol, name, protos: writeProject(PROTOS), ...options })
  const code = `import { serveHost } from './test/upstreams/host-server.js'
    console.log((await serveHost(${settings})).url)`
  const { child, printed } = start(process.execPath, ['--input-type=module', '-e', code])
  const [, url] = await printed(/^(http.*)\n/)
  return { url, kill: () => child.kill('SIGKILL') }
}

export const urlsOf = (hosts) => hosts.map(({ url }) => url)

/** The config file of a project whose upstream `api` has these URLs and keys. A REST one is also proxied, under `/api`. */
export function projectFor(protocol, urls, keys = {}, { files, config } = {}) {
  const routes = protocol === 'rest' ? [{ path: '/api/*', proxy: { upstream: 'api', ...config?.proxy } }] : []
  const { proxy: _proxy, ...others } = config ?? {}
  const written = {
    upstreams: { api: { [protocol]: urls, ...keys } },
    schema: SCHEMAS[protocol] && 'schema.graphql',
    admin: ADMIN,
    bffs: { mobile: { port: 0, routes } },
    ...others,
  }
  const folder = writeProject({ 'weft.yaml': written, 'schema.graphql': SCHEMAS[protocol] ?? '', ...files })
  return { folder, written, file: join(folder, 'weft.yaml') }
}

/** `who`, `write` and `watch` each give the name of the host that answered, or else the error's code. */
export async function gatewayOver(...args) {
  const project = projectFor(...args)
  const running = await startGateway(project.file)
  const client = clientOf(running.urls.mobile)
  const nameIn = (result) => codesOf(result)[0]?.split(' ').at(-1) ?? Object.values(result.data)[0].name
  return {
    ...project,
    ...running,
    ...client,
    who: async (headers?) => nameIn(await client.query('{ who { name } }', undefined, headers)),
    write: async () => nameIn(await client.query('mutation { write { name } }')),
    watch: async () => nameIn((await socketClient(client.url).run('subscription { watch { name } }').ended)[0]),
    status: async () => (await adminOf(running.urls.admin).call('GET', '/status')).body.upstreams[0],
  }
}

/** What `count` calls give, one after another. */
export async function inARow(count, call) {
  const answers = []
  for (let n = 0; n < count; n++) answers.push(await call(n))
  return answers
}

export function tally(names) {
  const counts = {}
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1
  return counts
}

/** What is reported of an upstream, without the places. */
export async function problemsOfUpstream(api, files = {}) {
  const problems = await problemsOf({ 'weft.yaml': { upstreams: { api }, bffs: { mobile: { port: 0 } } }, ...files })
  return problems.map((problem) => problem.replace(/^\S+ (error: )?/, ''))
}
