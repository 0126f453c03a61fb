import protobuf from 'protobufjs'

/** An empty request asks about the server as a whole. */
export const HEALTH_CHECK = { method: 'POST', path: '/grpc.health.v1.Health/Check', body: Buffer.alloc(0) }

const STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN']

const response = new protobuf.Type('HealthCheckResponse').add(new protobuf.Field('status', 1, 'int32'))

/** The name of the status in a `HealthCheckResponse`. */
export function servingStatus(bytes: Buffer): string {
  const { status = 0 } = response.toObject(response.decode(bytes))
  return STATUSES[status] ?? String(status)
}
