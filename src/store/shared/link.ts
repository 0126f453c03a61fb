import { messageOf, WeftError } from '../../core/errors.ts'
import type { Logger } from '../../core/logger.ts'
import { StoreDown } from '../store.ts'
import { Patience } from './patience.ts'
import type { Operations, Remote } from './remote.ts'

const IS_DOWN = new StoreDown()

/** Bounds every wait for a remote store. After one failure nobody waits at all, until `probe` finds it back. */
export class Link {
  isDown = false
  #isClosed = false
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
      if (!this.isDown && !this.#isClosed) this.log.error({ cause: messageOf(error) }, 'store down')
      this.isDown = true
      throw new StoreDown(error)
    })
  }

  /** For a store that is down. `catchUp` must succeed before requests rely on it again. */
  async probe(catchUp: (remote: Operations) => Promise<void>): Promise<void> {
    const { remote } = this
    try {
      await this.#patience.for(remote.ping(), remote.patienceMs)
      await this.#patience.for(catchUp(remote), remote.patienceMs * 5)
    } catch {
      if (!this.#isClosed) remote.mend()
      return
    }
    this.isDown = false
    this.log.info({}, 'store back')
  }

  close(): void {
    this.#isClosed = true
    this.remote.close()
  }
}
