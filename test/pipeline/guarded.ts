import { ADMIN, adminOf } from '../admin/support.ts'
import { gatewayFor } from '../support/gateway.ts'

const SCHEMA = `type Query {
  me: JSON @rest(upstream: "api", path: "/me", query: { sub: "\${auth.sub}", groups: "\${auth.groups}" })
  news: JSON @rest(upstream: "api", path: "/news") @cache(ttl: "1m", scope: PUBLIC)
}`
const OPEN_SCHEMA = 'type Query { me: JSON @rest(upstream: "api", path: "/me") }'

/** A gateway with an admin port, whose graph and whose proxy route `/api/*` stand behind `pipeline`. */
export async function guardedBy(pipeline, { routes = {}, config, bff, upstream, knowsCaller = true } = {}) {
  const gateway = await gatewayFor(
    knowsCaller ? SCHEMA : OPEN_SCHEMA,
    { '*': 'ok', ...routes },
    {
      upstream,
      config: { admin: ADMIN, pipeline, ...config },
      bff: { ...bff, routes: [{ path: '/api/*', proxy: { upstream: 'api' } }, ...(bff?.routes ?? [])] },
    },
  )
  const admin = adminOf(gateway.urls.admin)

  /** Makes a consumer with one key, which is its username and `-key`. */
  async function addConsumer(username, more = {}, key = {}) {
    const { body } = await admin.call('POST', '/consumers', { username, ...more })
    await admin.call('POST', `/consumers/${body.id}/keys`, { key: `${username}-key`, ...key })
    return body
  }
  const statusOf = async (headers = {}, path = '/api/a') => (await gateway.get(path, { headers })).status
  return { ...gateway, admin, addConsumer, statusOf, last: () => gateway.requests.at(-1) }
}
