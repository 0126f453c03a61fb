import type { Upstream } from '../../upstreams/upstream.ts'
import type { OperationResult } from '../operations/result.ts'

/**
 * The results of a subscription, or the parts of one with `@defer` or `@stream`. Nothing is fetched for the next before
 * it is asked for. Cancelling the request lets go of everything, and `results` then throws the reason.
 */
export class ResultStream {
  readonly results: AsyncGenerator<OperationResult>
  /** The upstream that a subscription's events come from. */
  readonly upstream: Upstream | undefined
  /** Whether its parts belong to one result, and so say `hasNext`. */
  readonly isIncremental: boolean

  constructor(results: AsyncGenerator<OperationResult>, upstream: Upstream | undefined, isIncremental: boolean) {
    this.results = results
    this.upstream = upstream
    this.isIncremental = isIncremental
  }
}
