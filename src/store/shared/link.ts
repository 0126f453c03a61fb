import { messageOf, WeftError } from '../../core/errors.ts'
import type { Logger } from '../../core/logger.ts'
import { StoreDown } from '../store.ts'
import { Patience } from './patience.ts'
import type { Operations, Remote } from './remote.ts'

const IS_DOWN = new StoreDown()
const MOST_CAUSES = 8

/** Bounds every wait for a remote store. After one failure nobody waits at all, until `probe` finds it back. */
export class Link {
  isDown = false
  #isClosed = false
  /** Those that the log has been told of in this outage. */
  readonly #causes = new Set<string>()
  readonly #patience = new Patience()

  constructor(
    private readonly remote: Remote,
    private readonly log: Logger,
  ) {}

  /** It rejects with `StoreDown`, or with the store's own coded error. */
  ask<Value>(question: (remote: Operations) => Promise<Value>, patienceMs = this.remote.patienceMs): Promise<Value> {
    if (this.isDown) return Promise.reject(IS_DOWN)
    return this.#patience.for(question(this.remote), patienceMs).catch((error: unknown) => {
      if (error instanceof WeftError) throw error
      if (!this.isDown) this.#tell('store down', error)
      this.isDown = true
      throw new StoreDown(error)
    })
  }

  /** For a store that is down. `catchUp` must succeed before requests rely on it again. */
  async probe(catchUp: (remote: Operations) => Promise<unknown>): Promise<void> {
    const { remote } = this
    try {
      await this.#patience.for(remote.ping(true), remote.patienceMs)
      await this.#patience.for(catchUp(remote), remote.patienceMs * 5)
    } catch (error) {
      this.#tell('store still down', error)
      if (!this.#isClosed) remote.mend()
      return
    }
    this.isDown = false
    this.#causes.clear()
    this.log.info({}, 'store back')
  }

  close(): void {
    this.#isClosed = true
    this.remote.close()
  }

  /** What keeps a store down, such as a changed password, may not be what brought it down. */
  #tell(message: string, error: unknown): void {
    const cause = messageOf(error)
    if (this.#isClosed || this.#causes.has(cause) || this.#causes.size >= MOST_CAUSES) return
    this.#causes.add(cause)
    this.log.error({ cause }, message)
  }
}
