import { performance } from 'node:perf_hooks'
import { setImmediate } from 'node:timers'
import { WeftError } from '../core/errors.ts'
import { errorReply, type Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import type { RequestLayer } from '../pipeline/filter.ts'

const OVERLOADED = new WeftError('OVERLOADED', 'The gateway is overloaded. Try again shortly.', {
  headers: { 'retry-after': '1' },
})

// Each of these is a multiple of `lag`.

/** How long a turn of the event loop should take. */
const TURN = 1 / 40
/** The most that one turn adds to a wait, so that a single pause is no overload. */
const LONGEST_COUNTED_TURN = 1 / 2
/** The wait past which newcomers are shed, once shedding has begun. */
const WAIT_WHILE_SHEDDING = 1 / 10
/** The wait past which a request in the line is shed too. */
const LONGEST_WAIT = 3

/** Connections alone do not bound the line, since one may send many requests ahead. */
const MOST_WAITING = 10_000

interface Waiting {
  request: ServedRequest
  since: number
  proceed(): void
  refuse(error: WeftError): void
}

/**
 * Decides when one BFF's requests begin, and sheds them past `lag`.
 *
 * A loop that begins every request it reads takes ever longer turns under overload, and what then waits in the kernel
 * cannot be seen or shed. So while turns are long, requests wait in a line here, where they cost almost nothing, and each
 * turn begins only as many as keep it short. The wait in that line is the delay that `lag` bounds.
 */
export class Admission {
  readonly #lag: number
  readonly #turn: number
  readonly #line: Waiting[] = []
  /** The clock of waits. It runs only at the end of a turn. */
  #clock = 0
  #turnBeganAt = busyTime()
  #isWatching = false
  /** Since requests were last let out of the line. */
  #longestTurn = 0
  /** How many are let out at once. */
  #batch = 1
  #hasAccepted = false
  #spentAccepting = 0
  #shedsUntil = 0

  constructor(lag: number) {
    this.#lag = lag
    this.#turn = lag * TURN
  }

  readonly layer: RequestLayer = (request, next) => {
    this.#watch()
    const isKeepingUp = this.#longestTurn <= this.#turn && busyTime() - this.#turnBeganAt <= this.#turn
    if (isKeepingUp && this.#line.length === 0) return next(request)
    if (this.#mustShed(request)) return Promise.resolve(errorReply(OVERLOADED, request))
    return new Promise<Reply>((resolve, reject) => {
      const proceed = async (): Promise<Reply> => next(request)
      this.#line.push({
        request,
        since: this.#clock,
        proceed: () => void proceed().then(resolve, reject),
        refuse: (error) => resolve(errorReply(error, request)),
      })
    })
  }

  /** Is told of each new connection. */
  accepted(): void {
    this.#hasAccepted = true
  }

  #mustShed(request: ServedRequest): boolean {
    const [first] = this.#line
    if (!first) return false
    const now = performance.now()
    const isShedding = now < this.#shedsUntil
    const patience = isShedding ? this.#lag * WAIT_WHILE_SHEDDING : this.#lag
    if (this.#clock - first.since <= patience && this.#line.length < MOST_WAITING) return false
    if (!isShedding) request.log.warn({ bff: request.bff, waiting: this.#line.length }, 'overloaded; shedding requests')
    this.#shedsUntil = now + this.#lag
    return true
  }

  #watch(): void {
    if (this.#isWatching) return
    this.#isWatching = true
    setImmediate(this.#endTurn)
  }

  readonly #endTurn = (): void => {
    const now = busyTime()
    const turn = now - this.#turnBeganAt
    const hasAccepted = this.#hasAccepted
    this.#turnBeganAt = now
    this.#isWatching = false
    this.#hasAccepted = false
    if (this.#line.length === 0) {
      this.#longestTurn = turn
      return
    }

    this.#clock += Math.min(turn, this.#lag * LONGEST_COUNTED_TURN)
    this.#longestTurn = Math.max(this.#longestTurn, turn)
    this.#watch()
    // Node accepts one connection in a turn. So after one, turns are kept empty for a while, in case more are waiting.
    if (hasAccepted && this.#spentAccepting < this.#turn) this.#spentAccepting += Math.min(turn, this.#turn / 4)
    else this.#letOut()
  }

  #letOut(): void {
    const change = Math.min(1.25, Math.max(0.5, this.#turn / this.#longestTurn))
    // It grows only as far as it is used. The added one evens out the shares of several BFFs.
    this.#batch = Math.max(1, Math.min(this.#line.length, this.#batch * change + Number(change > 1)))
    this.#longestTurn = 0
    this.#spentAccepting = 0

    let [taken, begun] = [0, 0]
    for (const { request, since, proceed, refuse } of this.#line) {
      const isTooLate = this.#clock - since > this.#lag * LONGEST_WAIT
      const refusal = request.deadline.reason ?? (isTooLate ? OVERLOADED : undefined)
      if (refusal) refuse(refusal)
      else if (++begun <= this.#batch) proceed()
      else break
      taken++
    }
    this.#line.splice(0, taken)
  }
}

/** A clock, in milliseconds, that stands still while the event loop has nothing to do. */
function busyTime(): number {
  return performance.now() - performance.nodeTiming.idleTime
}
