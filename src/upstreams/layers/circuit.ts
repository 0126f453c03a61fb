import CircuitBreaker from 'opossum'
import type { BreakerSettings } from './breaker.ts'
import type { Verdict } from './verdict.ts'

const FAILED = new Error('the call failed')
const ANSWERED = Promise.resolve()
const BUCKETS = 10

function ignore(): void {}

/**
 * The state of one upstream's breaker, kept by opossum. opossum is told of a call only once that has ended: it counts a
 * call when it starts and a failure when it lands, so calls that hang for as long as the window would never open it.
 */
export class Circuit {
  readonly #settings: BreakerSettings
  readonly #onChange: (state: 'open' | 'closed') => void
  #breaker: CircuitBreaker<[Verdict], void>
  /** Changes with every change of state, so that a call from before it has no say after it. */
  #ticket = 0
  #isProbing = false

  constructor(settings: BreakerSettings, onChange: (state: 'open' | 'closed') => void) {
    this.#settings = settings
    this.#onChange = onChange
    this.#breaker = this.#newBreaker()
  }

  /** A ticket for one call, or `undefined` if it may not be made. After the cool-down, one call at a time may. */
  admit(): number | undefined {
    if (this.#breaker.closed) return this.#ticket
    if (!this.#breaker.pendingClose || this.#isProbing) return undefined
    this.#isProbing = true
    return this.#ticket
  }

  report(ticket: number, verdict: Verdict): void {
    if (ticket !== this.#ticket) return
    this.#isProbing = false
    // While it is closed, an answer only adds to the count of calls, which opossum keeps by this event.
    if (verdict === 'answered' && this.#breaker.closed) this.#breaker.emit('fire')
    else if (verdict !== 'unknown') this.#breaker.fire(verdict).catch(ignore)
  }

  get state(): 'closed' | 'open' | 'halfOpen' {
    if (this.#breaker.closed) return 'closed'
    return this.#breaker.pendingClose ? 'halfOpen' : 'open'
  }

  shutdown(): void {
    this.#breaker.shutdown()
  }

  #newBreaker(): CircuitBreaker<[Verdict], void> {
    const { failureRate, minCalls, window, coolDown } = this.#settings
    const replay = (verdict: Verdict): Promise<void> => {
      if (verdict === 'failed') throw FAILED
      return ANSWERED
    }
    const breaker = new CircuitBreaker(replay, {
      timeout: false,
      // opossum opens above its threshold, and Weft at it.
      errorThresholdPercentage: failureRate * 100 - 1e-9,
      volumeThreshold: minCalls,
      rollingCountTimeout: window,
      rollingCountBuckets: BUCKETS,
      resetTimeout: coolDown,
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    })
    breaker.on('open', () => this.#changeTo('open'))
    breaker.on('close', () => {
      // opossum would keep the old failures, and open again at the next one.
      breaker.shutdown()
      this.#breaker = this.#newBreaker()
      this.#changeTo('closed')
    })
    return breaker
  }

  #changeTo(state: 'open' | 'closed'): void {
    this.#ticket++
    this.#onChange(state)
  }
}
