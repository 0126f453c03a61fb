import { fileURLToPath } from 'node:url'
import { loadPackageDefinition } from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'

export const PROTO = fileURLToPath(new URL('./inventory.proto', import.meta.url))

export const { Inventory } = loadPackageDefinition(loadSync(PROTO, { defaults: true })).bench
