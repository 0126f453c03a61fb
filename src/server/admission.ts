import { performance } from 'node:perf_hooks'
import { setImmediate, setTimeout } from 'node:timers'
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
/** The most that shedding may add to that. */
const LONGEST_ALLOWANCE = 1 / 5
/** The most that one turn adds to a wait, so that a single pause is no overload. */
const LONGEST_COUNTED_TURN = 1 / 2
/** The wait past which a request in the line is shed too. */
const LONGEST_WAIT = 3

/** Connections alone do not bound the line, since one may send many requests ahead. */
const MOST_WAITING = 10_000
/** Once shedding has begun, the line holds only enough to keep the loop at work. */
const BATCHES_WHILE_SHEDDING = 4
/**
 * Milliseconds by which a turn may be longer for each request that it sheds, which is a few times what that takes. A smaller
 * batch would not shorten such a turn, and would leave the loop doing nothing but shed.
 */
const ALLOWANCE_PER_SHED = 0.25
const MOST_GROWTH = 1.1
const MOST_SHRINKING = 0.7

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
 *
 * While it sheds, batches are also spaced out. Most of a request's work comes when its upstreams reply, so the loop would
 * otherwise fill each lull with requests that then all need it at once.
 */
export class Admission {
  readonly #lag: number
  readonly #turn: number
  readonly #line: Waiting[] = []
  /** The clock of waits. It runs only at the end of a turn. */
  #clock = 0
  #turnBeganAt = busyTime()
  #isWatching = false
  #lastTurn = 0
  #cpuAtLastTurn = 0
  #shedInTurn = 0
  /** Of the turns since the last batch, the most that one has used of the time that it should take. */
  #fullestTurn = 0
  /** How many are let out at once. */
  #batch = 1
  #letOutAt = 0
  #hasAccepted = false
  /** Since the last batch. It is `undefined` until that begins. */
  #spentAccepting: number | undefined
  #shedAt = Number.NEGATIVE_INFINITY

  constructor(lag: number) {
    this.#lag = lag
    this.#turn = lag * TURN
  }

  readonly layer: RequestLayer = (request, next) => {
    this.#watch()
    const isKeepingUp = this.#lastTurn <= this.#turn && busyTime() - this.#turnBeganAt <= this.#turn
    if (isKeepingUp && this.#line.length === 0 && !this.#isShedding) return next(request)
    if (this.#mustShed(request)) return Promise.resolve(refusalOf(request, OVERLOADED))
    return new Promise<Reply>((resolve, reject) => {
      const proceed = async (): Promise<Reply> => next(request)
      this.#line.push({
        request,
        since: this.#clock,
        proceed: () => void proceed().then(resolve, reject),
        refuse: (error) => resolve(refusalOf(request, error)),
      })
    })
  }

  /** Is told of each new connection. */
  accepted(): void {
    this.#hasAccepted = true
  }

  /** It ends when nothing has been shed for a whole `lag`. */
  get #isShedding(): boolean {
    return performance.now() - this.#shedAt < this.#lag
  }

  #mustShed({ bff, log }: ServedRequest): boolean {
    const isShedding = this.#isShedding
    const waiting = this.#line.length
    const room = isShedding ? Math.min(MOST_WAITING, this.#batch * BATCHES_WHILE_SHEDDING) : MOST_WAITING
    const longestWait = this.#clock - (this.#line[0]?.since ?? this.#clock)
    if (waiting < room && longestWait <= this.#lag) return false
    if (!isShedding) log.warn({ bff, waiting }, 'overloaded; shedding requests')
    this.#shedAt = performance.now()
    this.#shedInTurn++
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
    this.#lastTurn = turn
    if (this.#line.length === 0) return

    this.#clock += Math.min(turn, this.#lag * LONGEST_COUNTED_TURN)
    this.#fullestTurn = Math.max(this.#fullestTurn, this.#fullnessOf(turn))
    const isEarly = this.#isShedding && performance.now() - this.#letOutAt < this.#turn
    // Node accepts one connection in a turn. So after one, turns are kept empty for a while, in case more are waiting.
    if (hasAccepted) this.#spentAccepting = this.#spentAccepting === undefined ? 0 : this.#spentAccepting + turn
    const isAccepting = hasAccepted && Number(this.#spentAccepting) < this.#turn
    if (!isAccepting && !isEarly) this.#letOut()

    this.#isWatching = true
    if (isEarly && !hasAccepted) setTimeout(this.#endTurn, 1)
    else setImmediate(this.#endTurn)
  }

  /** Time in which the process did not run, as under a CPU quota, says nothing about the size of a batch. */
  #fullnessOf(turn: number): number {
    const { user, system } = process.cpuUsage()
    const cpu = (user + system) / 1000
    const work = Math.min(turn, cpu - this.#cpuAtLastTurn)
    const allowance = Math.min(this.#shedInTurn * ALLOWANCE_PER_SHED, this.#lag * LONGEST_ALLOWANCE)
    this.#cpuAtLastTurn = cpu
    this.#shedInTurn = 0
    return work / (this.#turn + allowance)
  }

  #letOut(): void {
    const change = 1 / this.#fullestTurn
    // The added one evens out the shares of several BFFs.
    if (change < 1) this.#batch = Math.max(1, this.#batch * Math.max(change, MOST_SHRINKING))
    else if (this.#line.length > this.#batch) this.#batch = this.#batch * Math.min(change, MOST_GROWTH) + 1
    this.#fullestTurn = 0
    this.#spentAccepting = undefined
    this.#letOutAt = performance.now()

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

function refusalOf(request: ServedRequest, error: WeftError): Reply {
  if (error === OVERLOADED) request.trail?.observer.limitDecided(request, 'lag', 'refused')
  return errorReply(error, request)
}

/** A clock, in milliseconds, that stands still while the event loop has nothing to do. */
function busyTime(): number {
  return performance.now() - performance.nodeTiming.idleTime
}
