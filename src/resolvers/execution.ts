import type { WeftError } from '../core/errors.ts'
import { limitExceeded } from '../core/limits.ts'
import type { ServedRequest } from '../core/request.ts'
import { type CallOptions, fingerprint, type Message, type Result } from '../upstreams/call.ts'
import type { Upstream } from '../upstreams/upstream.ts'
import type { CodeContext } from './code/context.ts'
import type { KeyedJoin } from './keyed-join.ts'
import { Outcome } from './outcome.ts'

export interface Degraded {
  path: (string | number)[]
  served: 'fallback'
}

/** One run of an operation: what it has read so far, and what it has used up. Every resolver gets it as its context. */
export class Execution {
  readonly request: ServedRequest
  readonly isMutation: boolean
  /** Whether what was cached earlier may be out of date, because this request writes. */
  afresh: boolean
  /** By a batch's signature and its other arguments. */
  readonly joins = new Map<string, KeyedJoin>()
  readonly degraded: Degraded[] = []
  /** Set once the joins have handed out too many rows. */
  tooManyRows: WeftError | undefined
  /** What resolvers in code see, made on first use. */
  code: CodeContext | undefined
  readonly #reads = new Map<string, Outcome<Result>>()
  #rows = 0

  constructor(request: ServedRequest, isMutation: boolean) {
    this.request = request
    this.isMutation = isMutation
    this.afresh = isMutation
    if (isMutation) request.deadline.outliveClient()
  }

  /** Calls an upstream. Equal reads are made once. */
  call(upstream: Upstream, message: Message, options: CallOptions): Outcome<Result> {
    if (!options.read) {
      this.request.deadline.outliveClient()
      return new Outcome(this.#send(upstream, message, options).finally(() => this.forgetReads()))
    }
    // Reads that differ in their timeout, or in how fresh they must be, are not equal.
    const { cache, timeout = '' } = options
    const key = `${upstream.name} ${timeout} ${cache ? cache.scope + cache.ttl : ''} ${fingerprint(message)}`
    let result = this.#reads.get(key)
    if (!result) {
      result = new Outcome(this.#send(upstream, message, options))
      this.#reads.set(key, result)
    }
    return result
  }

  /** After a write, what was read before it is out of date. */
  forgetReads(): void {
    this.afresh = true
    this.#reads.clear()
    this.joins.clear()
    for (const loader of this.code?.loaders.values() ?? []) loader.clearAll()
  }

  /** Counts what a join hands out, and throws once that is too much. */
  countRows(count: number): void {
    const { limits } = this.request
    this.#rows += count
    if (this.#rows <= limits.rows) return
    this.tooManyRows ??= limitExceeded('rows', limits)
    throw this.tooManyRows
  }

  #send(upstream: Upstream, message: Message, options: CallOptions): Promise<Result> {
    const { request, afresh } = this
    const { deadline } = request
    const endsAt = deadline.startedAt + deadline.duration
    return upstream.call({ message, options, request, afresh, cancellation: deadline, endsAt })
  }
}
