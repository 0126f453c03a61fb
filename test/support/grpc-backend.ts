import { join } from 'node:path'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { onTestFinished } from 'vitest'
import { writeProject } from './project.ts'

/**
 * A real gRPC server for the one service in `proto`. It reads messages with @grpc/proto-loader, which shares no code
 * with Weft's JSON mapping. A handler gives the response or throws `{ code, details }`.
 */
export async function startGrpcBackend(proto, handlers) {
  const path = join(writeProject({ 'service.proto': proto }), 'service.proto')
  const definitions = loadSync(path, { longs: String, enums: String })
  const service = Object.values(definitions).find((definition) => !definition.format)
  const calls = []
  const implementation = Object.entries(handlers).map(([method, handle]) => [
    method,
    async (call, respond) => {
      const record = { method, request: call.request, metadata: call.metadata.getMap(), wasCancelled: false }
      calls.push(record)
      call.on('cancelled', () => Object.assign(record, { wasCancelled: true }))
      try {
        respond(null, await handle(call.request, call))
      } catch (error) {
        respond(error)
      }
    },
  ])

  let server
  function start(port) {
    server = new Server()
    server.addService(service, Object.fromEntries(implementation))
    return promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, ServerCredentials.createInsecure())
  }
  const port = await start(0)
  const stop = () => server.forceShutdown()
  onTestFinished(stop)
  return { upstream: { grpc: `http://127.0.0.1:${port}`, proto: path }, port, calls, stop, restart: () => start(port) }
}
