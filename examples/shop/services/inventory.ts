import type { handleUnaryCall } from '@grpc/grpc-js'
import { grpcService } from './grpc-service.ts'
import type { Service } from './service.ts'

const QUANTITIES = new Map(Object.entries({ 1: 12, 2: 80, 3: 0, 4: 5, 5: 140, 6: 33 }))

const batchGetStock: handleUnaryCall<{ productIds: string[] }, object> = ({ request }, respond) => {
  const items = request.productIds.flatMap((productId) => {
    const quantity = QUANTITIES.get(productId)
    return quantity === undefined ? [] : { productId, quantity, available: quantity > 0 }
  })
  respond(null, { items })
}

export function inventoryService(): Service {
  return grpcService('inventory.proto', 'shop.Inventory/BatchGetStock', batchGetStock)
}
