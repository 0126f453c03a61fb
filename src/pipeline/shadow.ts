import { setTimeout as sleep } from 'node:timers/promises'
import { shadowRequest } from '../core/own-request.ts'
import { errorReply, isOwnProblem, isWhole, type Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestLayer } from './filter.ts'

/** A request waits this long for a shadow's decision, since a slow one must not hold it up either. */
const PATIENCE_MS = 100

/** What one shadowed filter has decided since the config was loaded. */
export class ShadowCounts {
  allowed = 0
  refused = 0
  /** It could not decide, and would have answered with a 5xx. */
  failed = 0
  /** Those of the first two where the backend's status says the opposite. */
  allowedButBackendRefused = 0
  refusedButBackendAllowed = 0

  /** `refusals` are the statuses with which a backend does the same filter's job. */
  constructor(
    readonly filter: string,
    readonly place: string,
    private readonly refusals: readonly number[],
  ) {}

  /** `wouldBe` is the filter's own status, if it would have answered. */
  count(wouldBe: number | undefined, reply: Reply, request: ServedRequest): void {
    const { id: requestId, log, trail } = request
    const { status } = reply
    const decision = wouldBe === undefined ? 'allowed' : wouldBe < 499 ? 'refused' : 'failed'
    const isRefusedByBackend = this.refusals.includes(status) && !isOwnProblem(reply)
    const disagrees = decision === 'allowed' ? isRefusedByBackend : decision === 'refused' && status < 400
    this[decision]++
    if (disagrees) this[decision === 'allowed' ? 'allowedButBackendRefused' : 'refusedButBackendAllowed']++
    trail?.observer.shadowDecided(request, this.filter, decision, disagrees)
    const line = { requestId, filter: this.filter, place: this.place, decision, wouldBe, status, disagrees }
    log[decision === 'allowed' && !disagrees ? 'debug' : 'info'](line, 'shadow')
  }

  toJSON(): object {
    return { ...this, refusals: undefined }
  }
}

/** Has a filter decide on a copy of each request, and lets the request itself go on as it came. */
export function shadowed(layer: RequestLayer, counts: ShadowCounts): RequestLayer {
  return (request, next) => {
    const copy = shadowRequest(request)
    const knownBefore = copy.identity
    let replying: Promise<Reply> | undefined
    let isAllowed = false
    const proceed = (): Promise<Reply> => {
      replying ??= next(request)
      return replying
    }
    // The filter sees the real reply come, as a limit on concurrent requests must, but cannot change it.
    async function pass({ identity }: ServedRequest): Promise<Reply> {
      isAllowed = true
      if (identity !== knownBefore) request.shadowIdentity = identity
      const { status, headers, body = '' } = await proceed()
      return { status, headers: { ...headers }, body: isWhole(body) ? body : nothing() }
    }

    async function decide(): Promise<Reply> {
      const own = await layer(copy, pass).catch((error: unknown) => errorReply(error, copy))
      const reply = await proceed()
      counts.count(isAllowed ? undefined : own.status, reply, request)
      return reply
    }
    return Promise.race([decide(), sleep(PATIENCE_MS, undefined, { ref: false }).then(proceed)])
  }
}

async function* nothing(): AsyncGenerator<never> {}
