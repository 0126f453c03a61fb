import { join } from 'node:path'
import { promisify } from 'node:util'
import { Server, ServerCredentials } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { ReflectionService } from '@grpc/reflection'
import { onTestFinished } from 'vitest'
import { ROOT, writeProject } from './project.ts'

export const GOOGLE_PROTOS = join(ROOT, 'node_modules/google-gax/build/protos')

/**
 * A real gRPC server for the one service in `proto`. It reads messages with @grpc/proto-loader, which shares no code
 * with Weft's JSON mapping. A handler gives the response or throws `{ code, details }`. With `reflection`, the server
 * describes itself and its `upstream` has no `proto`. `true` is the description that grpc-js writes, which has no
 * comments, HTTP rules or `json_name`. Otherwise it is a function that adds a reflection service to the server.
 */
export async function startGrpcBackend(proto, handlers, { reflection = false } = {}) {
  const path = join(writeProject({ 'service.proto': proto }), 'service.proto')
  const definitions = loadSync(path, { longs: String, enums: String, includeDirs: [GOOGLE_PROTOS] })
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
    if (reflection === true) new ReflectionService(definitions).addToServer(server)
    else if (reflection) reflection(server)
    return promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, ServerCredentials.createInsecure())
  }
  const port = await start(0)
  const stop = () => server.forceShutdown()
  onTestFinished(stop)
  const upstream = { grpc: `http://127.0.0.1:${port}`, ...(!reflection && { proto: path }) }
  return { upstream, proto: path, port, calls, stop, restart: () => start(port) }
}
