import type { ServedRequest } from '../core/request.ts'

/** One line for a request that has ended. The query is left out, since it may hold a token. */
export function logAccess(request: ServedRequest, status: number): void {
  const line = {
    requestId: request.id,
    bff: request.bff,
    method: request.method,
    path: request.path,
    status,
    ms: Math.round((performance.now() - request.deadline.startedAt) * 10) / 10,
    ip: request.ip,
    sub: request.identity?.claims?.sub,
    app: request.app?.name,
    appVersion: request.app?.version,
    operation: request.operationName,
    calls: request.calls,
  }
  request.log.info(line, 'request')
}
