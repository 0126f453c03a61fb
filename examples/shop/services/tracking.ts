import type { EventEmitter } from 'node:events'
import type { ServerWritableStream } from '@grpc/grpc-js'
import { grpcService } from './grpc-service.ts'
import type { OrderEvents, OrderRow } from './orders.ts'
import type { Service } from './service.ts'

export function trackingService(orders: EventEmitter<OrderEvents>): Service {
  function watchOrders(stream: ServerWritableStream<{ userId: string }, OrderRow>): void {
    const sendIfOwn = (order: OrderRow): void => {
      if (order.userId === stream.request.userId && !service.hangs) stream.write(order)
    }
    orders.on('change', sendIfOwn)
    stream.on('cancelled', () => orders.off('change', sendIfOwn))
  }

  const service = grpcService('tracking.proto', 'shop.Tracking/WatchOrders', watchOrders)
  return service
}
