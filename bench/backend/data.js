// The backend's rows. Each has a few more properties than any screen asks for, as real rows do.

/** Users share this many sets of orders, which bounds the backend's memory. No two connections ever have the same. */
const ORDER_SETS = 64
const ITEMS_PER_ORDER = 3
const PRODUCTS_PER_ORDER = 2
const PRODUCTS_PER_SELLER = 4
const REVIEWS_PER_PRODUCT = 2

export const user = (id) => ({
  id,
  name: `Customer ${id}`,
  email: `customer${id}@shop.example`,
  locale: 'en-GB',
  createdAt: '2024-03-09T10:00:00Z',
})

export const unread = (userId) => ({ count: Number(userId) % 9 })

/** 20 orders have 60 items, of 40 products, from 10 sellers. */
export function orders(set, count) {
  const products = count * PRODUCTS_PER_ORDER
  const firstProduct = 10_000 + set * 5000
  return Array.from({ length: count }, (_, at) => ({
    id: `${set}-${at}`,
    status: at % 4 === 0 ? 'SHIPPED' : 'DELIVERED',
    total: 1000 + at * 37,
    placedAt: '2026-01-12T09:00:00Z',
    items: Array.from({ length: ITEMS_PER_ORDER }, (_, place) => ({
      productId: String(firstProduct + ((at * ITEMS_PER_ORDER + place) % products)),
      quantity: place + 1,
    })),
  }))
}

export const orderSetOf = (userId) => Number(userId) % ORDER_SETS

export const product = (id) => ({
  id,
  name: `Product ${id}`,
  price: 500 + (Number(id) % 90) * 100,
  sellerId: String(Math.floor(Number(id) / PRODUCTS_PER_SELLER)),
  category: 'textiles',
})

export const seller = (id) => ({ id, name: `Seller ${id}`, country: 'NO' })

export const stock = (id) => ({ id, quantity: 1 + (Number(id) % 50) })

export function reviews(productId) {
  return Array.from({ length: REVIEWS_PER_PRODUCT }, (_, at) => ({
    id: `${productId}-${at}`,
    rating: 1 + ((Number(productId) + at) % 5),
    text: `Review ${at + 1} of product ${productId}`,
  }))
}
