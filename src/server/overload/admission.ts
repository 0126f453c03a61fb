import { performance } from 'node:perf_hooks'
import { setImmediate, setTimeout } from 'node:timers'
import { WeftError } from '../../core/errors.ts'
import { errorReply, type Reply } from '../../core/reply.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { RequestLayer } from '../../pipeline/filter.ts'
import type { RequestHandler } from '../bff.ts'
import { busyTime, LoopMeter } from './loop-meter.ts'
import { RequestWindow } from './request-window.ts'

const OVERLOADED = new WeftError('OVERLOADED', 'The gateway is overloaded. Try again shortly.', {
  headers: { 'retry-after': '1' },
})

// Each of these is a multiple of `lag`.

/** How long a turn of the event loop should take. */
const TURN = 1 / 500
/** Past this much of a turn, new requests wait for the next. */
const LONGEST_TURN = 1 / 40
/** The most that one turn adds to a wait, so that a single pause is no overload. */
const LONGEST_COUNTED_TURN = 1 / 2
/** Once shedding has begun, the line holds only enough to keep the loop at work. */
const WAIT_WHILE_SHEDDING = 1 / 50
/** The wait past which a request in the line is shed too. */
const LONGEST_WAIT = 3

/** Connections alone do not bound the line, since one may send many requests ahead. */
const MOST_WAITING = 10_000

interface Waiting {
  request: ServedRequest
  next: RequestHandler
  since: number
  resolve(reply: Reply | Promise<Reply>): void
}

/**
 * Decides when one BFF's requests begin, and sheds them past `lag`.
 *
 * A loop that begins every request it reads takes ever longer turns under overload, and what then waits in the kernel
 * cannot be seen or shed. So requests that do not fit the window wait in a line here, where they cost almost nothing. The
 * wait in that line is the delay that `lag` bounds.
 */
export class Admission {
  readonly #line: Waiting[] = []
  readonly #meter = new LoopMeter()
  readonly #window: RequestWindow
  /** The clock of waits. It runs only at the end of a turn. */
  #clock = 0
  /** The busy time at which this turn was first noticed, unless it has not been. */
  #turnSeenAt: number | undefined
  #reminder: NodeJS.Timeout | undefined
  #hasAccepted = false
  #letOutAt = 0
  #shedAt = Number.NEGATIVE_INFINITY

  constructor(private readonly lag: number) {
    this.#window = new RequestWindow(Math.min(lag, 1000) * TURN)
  }

  readonly layer: RequestLayer = (request, next) => {
    const isEarlyInTurn = this.#watchTurn() <= this.lag * LONGEST_TURN
    if (this.#line.length === 0 && this.#window.hasRoom && isEarlyInTurn) return this.#begin(request, next)
    if (this.#mustShed(request)) return Promise.resolve(refusalOf(OVERLOADED, request))
    return new Promise((resolve) => this.#line.push({ request, next, since: this.#clock, resolve }))
  }

  /** Is told of each new connection. */
  accepted(): void {
    this.#hasAccepted = true
  }

  /** It ends when nothing has been shed for a whole `lag`. */
  get #isShedding(): boolean {
    return performance.now() - this.#shedAt < this.lag
  }

  #begin(request: ServedRequest, next: RequestHandler): Promise<Reply> {
    const replying = next(request)
    this.#window.enter()
    replying.then(this.#leave, this.#leave)
    return replying
  }

  readonly #leave = (): void => {
    this.#window.leave()
    if (this.#line.length > 0) this.#watchTurn()
  }

  #mustShed({ bff, log }: ServedRequest): boolean {
    const isShedding = this.#isShedding
    const waiting = this.#line.length
    const longestWait = this.#clock - (this.#line[0]?.since ?? this.#clock)
    if (waiting < MOST_WAITING && longestWait <= this.lag * (isShedding ? WAIT_WHILE_SHEDDING : 1)) return false
    if (!isShedding) log.warn({ bff, waiting }, 'overloaded; shedding requests')
    this.#shedAt = performance.now()
    return true
  }

  /** Has `#endTurn` called, and gives how long this turn is known to have taken. */
  readonly #watchTurn = (): number => {
    if (this.#turnSeenAt !== undefined) return busyTime() - this.#turnSeenAt
    this.#turnSeenAt = busyTime()
    setImmediate(this.#endTurn)
    return 0
  }

  readonly #endTurn = (): void => {
    const reading = this.#meter.read()
    const hasAccepted = this.#hasAccepted
    this.#turnSeenAt = undefined
    this.#hasAccepted = false
    this.#window.observe(reading, this.#line.length === 0 ? 'none' : this.#isShedding ? 'shedding' : 'waiting')
    if (this.#line.length === 0) return

    this.#clock += Math.min(reading.elapsed, this.lag * LONGEST_COUNTED_TURN)
    // Node accepts one connection in a turn. So after one, turns are kept short for a while, in case more are waiting.
    if (hasAccepted && performance.now() - this.#letOutAt < this.lag * LONGEST_TURN) this.#watchTurn()
    else this.#letOut()
    this.#reminder = this.#reminder?.refresh() ?? setTimeout(this.#watchTurn, 2)
  }

  #letOut(): void {
    this.#letOutAt = performance.now()
    let taken = 0
    for (const { request, next, since, resolve } of this.#line) {
      const refusal =
        request.deadline.reason ?? (this.#clock - since > this.lag * LONGEST_WAIT ? OVERLOADED : undefined)
      if (!refusal && !this.#window.hasRoom) break
      resolve(refusal ? refusalOf(refusal, request) : this.#begin(request, async () => next(request)))
      taken++
    }
    this.#line.splice(0, taken)
  }
}

function refusalOf(error: WeftError, request: ServedRequest): Reply {
  if (error === OVERLOADED) request.trail?.observer.limitDecided(request, 'lag', 'refused')
  return errorReply(error, request)
}
