import {
  type Attributes,
  type Context,
  defaultTextMapGetter,
  defaultTextMapSetter,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api'
import { W3CTraceContextPropagator } from '@opentelemetry/core'
import type { InFlight } from '../../core/in-flight.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Attempt, AttemptSpan, CallNote, Ending, RequestTrace } from '../../core/trail.ts'
import { clipped } from '../activity/recent-requests.ts'
import { routeOf } from '../verdict.ts'

/** The names of the operations that an app ships. */
export type Shipped = ReadonlySet<string | undefined> | undefined
type Sent = Parameters<RequestTrace['beginAttempt']>[1]

const propagator = new W3CTraceContextPropagator()
const KNOWN_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE', 'PATCH', 'QUERY'])

function ignore(): void {}

/**
 * One request's spans, named by OpenTelemetry's conventions for HTTP, gRPC and GraphQL. No attribute has a query, a
 * document or a call's path, since those may hold secrets.
 */
export class Spans implements RequestTrace {
  readonly #root: Span
  /** What a call is a child of: the operation once there is one, and else the request. */
  #parent: Context
  /** For a request that is not sampled, whose calls only pass that on. */
  #unsampled: AttemptSpan | undefined

  constructor(
    private readonly tracer: Tracer,
    { headers }: ServedRequest,
    private readonly shipped: Shipped,
    /** Counts the sampled requests that have not ended. */
    private readonly open: InFlight,
  ) {
    const remote = propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter)
    this.#root = tracer.startSpan('HTTP', { kind: SpanKind.SERVER }, remote)
    this.#parent = trace.setSpan(remote, this.#root)
    if (this.#root.isRecording()) open.enter()
    else this.#unsampled = { headers: headersOf(this.#root), end: ignore }
  }

  get id(): string | undefined {
    return this.#unsampled ? undefined : this.#root.spanContext().traceId
  }

  beginOperation(type: string, name: string | undefined): (errorCodes: readonly string[]) => void {
    if (this.#unsampled) return ignore
    const attributes = { 'graphql.operation.type': type, 'graphql.operation.name': name && clipped(name) }
    // Tracing backends make a series of each span name, so a client must not choose it.
    const title = name && this.shipped?.has(name) ? `${type} ${name}` : type
    const span = this.tracer.startSpan(title, { attributes }, trace.setSpan(ROOT_CONTEXT, this.#root))
    this.#parent = trace.setSpan(ROOT_CONTEXT, span)
    return ([code]) => finish(span, code)
  }

  beginAttempt({ upstream, label, keys, attempts }: CallNote, sent: Sent): AttemptSpan {
    if (this.#unsampled) return this.#unsampled
    const { hostname, port, protocol } = new URL(sent.origin)
    const isRpc = sent.protocol === 'grpc'
    const attributes = {
      ...(isRpc
        ? rpcAttributes(sent)
        : {
            ...methodAttributes(sent.method),
            'url.full': `${sent.origin}/`,
            'http.request.resend_count': attempts.length || undefined,
          }),
      'server.address': hostname.replace(/^\[|\]$/g, ''),
      'server.port': Number(port || (protocol === 'https:' ? 443 : 80)),
      'peer.service': upstream,
      'weft.call.for': label,
      'weft.batch.size': keys,
    }
    const name = isRpc ? sent.path.slice(1) : spanMethod(sent.method)
    const span = this.tracer.startSpan(name, { kind: SpanKind.CLIENT, attributes }, this.#parent)
    return { headers: headersOf(span), end: (attempt, rpcStatus) => endAttempt(span, attempt, isRpc, rpcStatus) }
  }

  end(request: ServedRequest, { status, cutOff }: Ending): void {
    if (this.#unsampled) return
    const { method, path, sender, ip, headers, bff, id } = request
    const label = routeOf(request)
    const route = label.startsWith('/') ? label : undefined
    const [, address, port] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(sender.host) ?? []
    this.#root.updateName(route ? `${spanMethod(method)} ${route}` : spanMethod(method)).setAttributes({
      ...methodAttributes(method),
      'http.route': route,
      'http.response.status_code': status,
      'url.path': path,
      'url.scheme': sender.scheme,
      'server.address': address,
      'server.port': port ? Number(port) : undefined,
      'client.address': ip,
      'user_agent.original': headers['user-agent'],
      'weft.bff': bff,
      'weft.request.id': id,
    })
    finish(this.#root, status >= 500 ? String(status) : cutOff === 'broke off' ? 'broke_off' : undefined)
    this.open.leave()
  }
}

function endAttempt(
  span: Span,
  { outcome, status, why }: Attempt,
  isRpc: boolean,
  rpcStatus: string | undefined,
): void {
  if (!isRpc) span.setAttribute('http.response.status_code', status as number)
  else {
    const code = rpcStatus ?? RPC_STATUS_OF_OUTCOME[outcome ?? ''] ?? 'UNKNOWN'
    span.setAttributes({ 'rpc.response.status_code': code, 'rpc.grpc.status_code': RPC_CODES.indexOf(code) })
  }
  const isFine = outcome === 'success' || outcome === 'cancelled'
  finish(
    span,
    isFine ? undefined : (rpcStatus ?? (status && status >= 400 ? String(status) : outcome)),
    status ? undefined : why,
  )
}

function finish(span: Span, errorType: string | undefined, message?: string): void {
  if (errorType) span.setAttribute('error.type', errorType).setStatus({ code: SpanStatusCode.ERROR, message })
  span.end()
}

function headersOf(span: Span): Record<string, string> {
  const headers = {}
  propagator.inject(trace.setSpan(ROOT_CONTEXT, span), headers, defaultTextMapSetter)
  return headers
}

const spanMethod = (method: string): string => (KNOWN_METHODS.has(method) ? method : 'HTTP')

function methodAttributes(method: string): Attributes {
  if (KNOWN_METHODS.has(method)) return { 'http.request.method': method }
  return { 'http.request.method': '_OTHER', 'http.request.method_original': method }
}

/** By their numbers. */
const RPC_CODES = `OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED
  RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED`.split(
  /\s+/,
)

const RPC_STATUS_OF_OUTCOME: Record<string, string> = {
  success: 'OK',
  cancelled: 'CANCELLED',
  timeout: 'DEADLINE_EXCEEDED',
  unreachable: 'UNAVAILABLE',
}

/** The conventions have renamed `rpc.system` and the status, and most backends still read the old names. */
function rpcAttributes({ path }: Sent): Attributes {
  const [, service, method] = path.split('/')
  return { 'rpc.system': 'grpc', 'rpc.system.name': 'grpc', 'rpc.service': service, 'rpc.method': method }
}
