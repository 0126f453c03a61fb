import { fileURLToPath } from 'node:url'
import { type handleUnaryCall, Server, ServerCredentials } from '@grpc/grpc-js'
import protobuf from 'protobufjs'
import type { Service } from './service.ts'

const QUANTITIES = new Map(Object.entries({ 1: 12, 2: 80, 3: 0, 4: 5, 5: 140, 6: 33 }))

const proto = protobuf.loadSync(fileURLToPath(new URL('./inventory.proto', import.meta.url)))
const requestType = proto.lookupType('shop.BatchGetStockRequest')
const responseType = proto.lookupType('shop.BatchGetStockResponse')

export function inventoryService(): Service {
  let server: Server | undefined

  const batchGetStock: handleUnaryCall<{ productIds: string[] }, object> = ({ request }, respond) => {
    service.calls++
    if (service.hangs) return
    const items = request.productIds.flatMap((productId) => {
      const quantity = QUANTITIES.get(productId)
      return quantity === undefined ? [] : { productId, quantity, available: quantity > 0 }
    })
    respond(null, { items })
  }

  const service: Service = {
    hangs: false,
    calls: 0,
    async listen(port) {
      if (server) return port
      const started = new Server()
      server = started
      const encode = (response: object): Buffer => Buffer.from(responseType.encode(response).finish())
      const decode = (bytes: Buffer): never => requestType.decode(bytes) as never
      started.register('/shop.Inventory/BatchGetStock', batchGetStock, encode, decode, 'unary')
      return new Promise((resolve, reject) => {
        const credentials = ServerCredentials.createInsecure()
        started.bindAsync(`127.0.0.1:${port}`, credentials, (error, bound) => (error ? reject(error) : resolve(bound)))
      })
    },
    async stop() {
      server?.forceShutdown()
      server = undefined
    },
  }
  return service
}
