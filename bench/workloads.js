import { user } from './backend/data.js'

const TINY = 'query Screen($id: String!) { user(id: $id) { id name email } }'

const home = (more = '') => `query Screen($id: String!, $limit: Int!) {
  user(id: $id) { id name email }
  unread(userId: $id) { count }
  orders(userId: $id, limit: $limit) {
    id status total
    items { quantity product { id name price seller { id name } ${more} } }
  }
}`

const ALL = ['floor', 'weft', 'mercurius', 'hive']
const PROXIES = ['weft', 'fastify-proxy', 'nginx']

/**
 * `screen` tells the hand-written handler what to build. With `isFlood`, no document is sent twice. A workload with no
 * `query` has `requestFor(userId)`.
 */
export const WORKLOADS = {
  tiny: { screen: 'tiny', query: TINY, contenders: ALL },
  home: {
    screen: 'home',
    query: home(),
    limit: 20,
    contenders: [...ALL, 'weft+noPlan'],
  },
  grpc: { screen: 'grpc', query: home('stock { quantity }'), limit: 20, contenders: ALL },
  mixed: {
    screen: 'mixed',
    query: home('reviews { id rating text }'),
    limit: 20,
    contenders: [...ALL, 'weft+stitched'],
  },
  home10: { screen: 'home', query: home(), limit: 200, contenders: ALL },
  home100: { screen: 'home', query: home(), limit: 2000, contenders: ALL },
  flood: { screen: 'tiny', query: TINY, isFlood: true, contenders: ['yoga', 'weft'] },
  floodHome: { screen: 'home', query: home(), limit: 20, isFlood: true, contenders: ['yoga', 'weft'] },
  proxy: { screen: 'proxy', requestFor: (id) => ({ method: 'GET', path: `/users/${id}` }), contenders: PROXIES },
  proxyPost: {
    screen: 'proxy',
    requestFor: (id) => ({ method: 'POST', path: '/echo', body: JSON.stringify(user(id)) }),
    contenders: PROXIES,
  },
}

let documents = 0

export function bodyFor({ query, limit, isFlood }, userId) {
  const document = isFlood ? query.replace('Screen', `Screen${documents++}`) : query
  return JSON.stringify({ query: document, variables: { id: String(userId), limit } })
}
