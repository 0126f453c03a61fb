import { ADMIN, adminOf } from '../admin/support.ts'
import { rowsFor, startBackend } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'

const SCHEMA = `
  type Query {
    orders: [Order] @rest(upstream: "api", path: "/orders")
    news: Int @rest(upstream: "api", path: "/news") @cache(ttl: "1m", scope: PUBLIC)
    tip: String @rest(upstream: "tips", path: "/tip") @fallback(value: "none")
  }
  type Order { product: Product @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.productId}" }) }
  type Product { id: ID }`

export const HOME = 'query Home { orders { product { id } } news tip }'

/** A gateway with an admin port, whose app ships the operation `Home`. Both upstreams are the one backend. */
export async function watched({ routes, config, pipeline = [], tips } = {}) {
  const backendRoutes = {
    '/orders': [1, 2, 3].map((productId) => ({ productId })),
    '/products': rowsFor((id) => ({ id })),
    '/news': 1,
    '/tip': 'smile',
    ...routes,
  }
  const tipsBackend = await startBackend(backendRoutes)
  const gateway = await gatewayFor(SCHEMA, backendRoutes, {
    config: { admin: ADMIN, pipeline, upstreams: { tips: { rest: tipsBackend.url, retries: 0, ...tips } }, ...config },
    bff: {
      routes: [
        { path: '/home', operation: 'home.graphql' },
        { path: '/api/:name', proxy: { upstream: 'api' } },
      ],
    },
    files: { 'home.graphql': HOME },
  })
  return { ...gateway, tipsBackend, admin: adminOf(gateway.urls.admin) }
}

/** Each sample by its name and labels, as they are written. */
export async function samplesAt(url) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n').filter((line) => /^\w/.test(line))
  return Object.fromEntries(lines.map((line) => [line.replace(/ \S+$/, ''), Number(line.split(' ').at(-1))]))
}
