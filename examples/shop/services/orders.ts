import type { EventEmitter } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { PRODUCTS } from './catalog.ts'
import { type Answer, restService } from './rest-service.ts'
import type { Service } from './service.ts'

export interface ItemRow {
  productId: number
  quantity: number
  unitPrice: number
}

export interface OrderRow {
  id: number
  userId: string
  status: 'placed' | 'on-its-way' | 'delivered'
  placedAt: string
  items: ItemRow[]
}

export type OrderEvents = { change: [OrderRow] }

interface OrderInput {
  items: { productId: string | number; quantity: number }[]
}

const MOST_ORDERS = 1000
const MS_PER_STATUS = 2000
const PAST_ORDERS = [[1], [2, 5], [3], [6, 2], [4], [5, 1], [2, 3]]

function itemOf(id: string | number, quantity: number): ItemRow | undefined {
  const product = PRODUCTS.find((candidate) => String(candidate.id) === String(id))
  return product && { productId: product.id, quantity, unitPrice: product.price }
}

async function deliver(order: OrderRow, events: EventEmitter<OrderEvents>): Promise<void> {
  events.emit('change', { ...order })
  for (const status of ['on-its-way', 'delivered'] as const) {
    await sleep(MS_PER_STATUS, undefined, { ref: false })
    order.status = status
    events.emit('change', { ...order })
  }
}

export function ordersService(events: EventEmitter<OrderEvents>): Service {
  const newestFirst = PAST_ORDERS.map(
    (productIds, at): OrderRow => ({
      id: 101 + at,
      userId: '1',
      status: at === PAST_ORDERS.length - 1 ? 'on-its-way' : 'delivered',
      placedAt: new Date(Date.UTC(2026, at, 12, 9)).toISOString(),
      items: productIds.flatMap((id, place) => itemOf(id, place + 1) ?? []),
    }),
  ).reverse()

  function place(userId: string, input: OrderInput): Answer {
    const items = input.items.flatMap(({ productId, quantity }) => itemOf(productId, quantity) ?? [])
    if (items.length < input.items.length) return { status: 422, json: { message: 'There is no such product.' } }
    const id = (newestFirst[0]?.id ?? 0) + 1
    const order: OrderRow = { id, userId, status: 'placed', placedAt: new Date().toISOString(), items }
    newestFirst.unshift(order)
    newestFirst.splice(MOST_ORDERS)
    void deliver(order, events)
    return { status: 201, json: order }
  }

  return restService(({ route, query, userId, body }) => {
    if (!userId) return { status: 401, json: { message: 'Send X-User-Id.' } }
    if (route === 'POST /orders') return place(userId, body as OrderInput)
    if (route !== 'GET /orders') return undefined
    const own = newestFirst.filter((order) => order.userId === userId)
    return { json: { content: own.slice(0, Number(query.get('limit') ?? 20)), totalElements: own.length } }
  })
}
