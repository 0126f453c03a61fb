import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { startBackend } from '../support/backend.ts'
import { startWeft, urlOf } from '../support/command.ts'
import { clientOf, startGateway } from '../support/gateway.ts'
import { writeProject } from '../support/project.ts'

export const TOKEN = 'token-of-the-admin'
export const TEAM_TOKEN = 'token-of-the-reviews-team'
export const ADMIN = { port: 0, token: TOKEN, teams: { reviews: TEAM_TOKEN }, allowHosts: ['127.0.0.1'] }

export const SHOP_SDL = `type Query { product: Product @rest(upstream: "api", path: "/product") }
type Mutation { order(input: OrderInput!): Boolean @rest(upstream: "api", method: POST, path: "/orders", body: "\${args.input}") }
input OrderInput { id: ID!, note: String }
type Product @key(fields: "id") @rest(upstream: "api", path: "/products/\${parent.id}") { id: ID!, name: String! }`

/** A project with a REST backend, an admin port and the BFF `mobile`, none of which has been started but the backend. */
export async function shopProject({ config = {}, bff = {}, upstream = {}, files = {} } = {}) {
  const product = { id: '1', name: 'Lamp' }
  const backend = await startBackend({ '/product': product, '/products/1': product, '*': ({ path }) => path })
  const written = {
    schema: 'schema.graphql',
    admin: ADMIN,
    bffs: { mobile: { port: 0, ...bff } },
    ...config,
    upstreams: { api: { rest: backend.url, ...upstream }, ...config.upstreams },
  }
  const folder = writeProject({ 'weft.yaml': written, 'schema.graphql': SHOP_SDL, ...files })

  /** A service whose one upstream has its name. By default it has one field of that name, which gives the path it called. */
  const service = (
    name,
    { sdl = `type Query { ${name}: String ${from(name, `/${name}`)} }`, files, ...keys } = {},
  ) => ({
    name,
    upstreams: { [name]: { rest: backend.url } },
    schema: 'schema.graphql',
    ...keys,
    files: { 'schema.graphql': sdl, ...files },
  })
  return { backend, folder, config: written, service }
}

export const from = (upstream, path = '/any') => `@rest(upstream: "${upstream}", path: "${path}")`

export async function startShop(options?) {
  const project = await shopProject(options)
  return { ...project, ...(await openShop(project)) }
}

/** Runs a project in this process. */
export async function openShop({ folder }) {
  const running = await startGateway(join(folder, 'weft.yaml'))
  return { ...running, ...clientOf(running.urls.mobile), admin: adminOf(running.urls.admin) }
}

/** Runs a project with the real command. */
export async function serveShop({ folder }, args = [], env = {}) {
  const command = startWeft(['serve', ...args], { cwd: folder, env })
  onTestFinished(async () => {
    command.child.kill('SIGKILL')
    await command.exited
  })
  const url = await urlOf(command, 'mobile')
  const [line] = await command.printed(/^.*admin port open.*$/m)
  return { ...command, ...clientOf(url), admin: adminOf(JSON.parse(line).url) }
}

export function adminOf(url, token = TOKEN) {
  async function call(method, path, body?) {
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
    const response = await fetch(url + path, { method, headers, body: body && JSON.stringify(body) })
    return { status: response.status, body: response.status === 204 ? undefined : await response.json() }
  }
  const put = (service, query = '') => call('PUT', `/services/${service.name}${query}`, service)

  /** Publishes a service that must be accepted. */
  async function publish(service) {
    const reply = await put(service)
    expect(reply.body).toMatchObject({ name: service.name, dryRun: false })
    return reply.body
  }
  return { url, call, put, publish, refusalOf: async (service) => problemsIn(await put(service)) }
}

/** The problems of a change that must have been refused, one on each line. */
export function problemsIn(reply) {
  expect(reply).toMatchObject({ status: 422 })
  return reply.body.details.problems.join('\n')
}
