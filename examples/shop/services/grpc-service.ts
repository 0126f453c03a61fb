import { fileURLToPath } from 'node:url'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import protobuf from 'protobufjs'
import type { Service } from './service.ts'

/** A handler of @grpc/grpc-js, for a unary rpc or a server stream. */
type Handler = (call: never, respond: never) => void

/** A gRPC service on 127.0.0.1 with one `rpc`, such as `shop.Inventory/BatchGetStock`, from a file in this folder. */
export function grpcService(protoFile: string, rpc: string, handle: Handler): Service {
  const proto = protobuf.loadSync(fileURLToPath(new URL(protoFile, import.meta.url)))
  const method = proto.lookup(rpc.replace('/', '.')) as protobuf.Method
  const encode = (reply: object): Buffer => Buffer.from(proto.lookupType(method.responseType).encode(reply).finish())
  const decode = (bytes: Buffer): object => proto.lookupType(method.requestType).decode(bytes)
  let server: Server | undefined

  function take(call: unknown, respond: unknown): void {
    service.calls++
    if (!service.hangs) handle(call as never, respond as never)
  }

  const service: Service = {
    hangs: false,
    calls: 0,
    async listen(port) {
      if (server) return port
      const started = new Server()
      server = started
      started.register(`/${rpc}`, take, encode, decode, method.responseStream ? 'serverStream' : 'unary')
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
