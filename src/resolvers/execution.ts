import type { WeftError } from '../core/errors.ts'
import { limitExceeded } from '../core/limits.ts'
import type { Outcome } from '../core/outcome.ts'
import type { ServedRequest } from '../core/request.ts'
import type { ResolverContext } from './code/context.ts'
import type { JoinPlan } from './plan/join-plan.ts'
import type { RequestCalls } from './request-calls.ts'

export interface Degraded {
  path: (string | number)[]
  served: 'fallback'
}

/** One pass over an operation's fields. Every resolver gets it as its context. */
export class Execution {
  readonly request: ServedRequest
  readonly calls: RequestCalls
  readonly isMutation: boolean
  readonly degraded: Degraded[] = []
  plan: JoinPlan | undefined
  /** Set once the joins have handed out too many rows. */
  tooManyRows: WeftError | undefined
  /** What resolvers in code see, made on first use. */
  codeContext: ResolverContext | undefined
  #rows = 0

  constructor(request: ServedRequest, calls: RequestCalls, isMutation: boolean) {
    this.request = request
    this.calls = calls
    this.isMutation = isMutation
  }

  /** Gives `use(value)` at once if the value is there, and a promise of it if not. A failure is thrown, or rejects. */
  read<Value>(outcome: Outcome<Value>, use: (value: Value) => unknown): unknown {
    return outcome.isPending ? outcome.promiseOf(use) : use(outcome.value)
  }

  /** Counts what a join hands out, and throws once that is too much. */
  countRows(count: number): void {
    const { limits } = this.request
    this.#rows += count
    if (this.#rows <= limits.rows) return
    this.tooManyRows ??= limitExceeded('rows', limits)
    throw this.tooManyRows
  }
}
