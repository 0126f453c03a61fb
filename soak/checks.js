import { isDeepStrictEqual } from 'node:util'
import { nameOf, productOf, starsOf, stockOf } from './shop.js'

// Each gives what is wrong with a reply, if anything is. A value may be missing only where the reply says why.

export function whyWrongHome({ data, errors = [], degraded = [] }, user) {
  const isExplained = errors.length > 0
  const { me, orders } = data
  if (me ? me.name !== nameOf(user) : !isExplained) return 'its user'
  if (!orders && !isExplained) return 'no orders'
  for (const { owner, productId, product } of orders ?? []) {
    if (owner !== user) return "another user's order"
    if (product === null && isExplained) continue
    const { stars, stock, ...own } = product ?? {}
    if (!isDeepStrictEqual(own, productOf(productId))) return 'a product'
    if (stars === null ? !isExplained : stars !== starsOf(productId)) return 'stars'
    if (stock?.count === -1 ? degraded.length === 0 : stock?.count !== stockOf(productId)) return 'a stock'
  }
  return undefined
}

export function whyWrongMerge(orders, isDegraded, user) {
  for (const { owner, productId, product } of orders) {
    if (owner !== user) return "another user's order"
    if (product ? !isDeepStrictEqual(product, productOf(productId)) : !isDegraded) return 'a product'
  }
  return undefined
}
