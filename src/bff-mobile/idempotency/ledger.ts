import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { ServedRequest } from '../../core/request.ts'
import { type ExpiringChange, type Store, StoreDown } from '../../store/store.ts'

/** Raise it with any change to an entry, its place or its fingerprint, and go on reading the older ones. */
export const ENTRY_FORMAT = 1

/** What the store has for one key. "Idempotency records" in docs/deployment.md describes it. */
export type Entry = { format: number; request: string } & (
  | { state: 'running'; endsBy: number; claim: string }
  | { state: 'done'; reply?: string | undefined }
)

/** The right to run a write. */
export interface Claim {
  /** The write may have happened. It has no `reply` where that cannot be kept. */
  finish(reply: string | undefined): Promise<void>
  /** The write has not happened, so the key is free again. */
  release(): Promise<void>
}

/** For the store's answer, and for clocks that differ. */
const GRACE_MS = 1000
const RETRY_MS = 500
const MOST_RETRIES = 600
const MOST_OWED_CHARACTERS = 64 * 1024 * 1024
const OVERHEAD = 4096

/** Which keys have been used. A claim is in the store before its write begins, and never lapses into a second try. */
export class Ledger {
  #owedCharacters = 0

  constructor(
    private readonly store: Store,
    private readonly ttl: number,
  ) {}

  /** Gives the entry of an earlier try, or else a claim. It rejects with `STORE_UNAVAILABLE`. */
  async claim(place: string, fingerprint: string, request: ServedRequest): Promise<Claim | Entry> {
    if (this.store.isDown) throw new StoreDown()
    const { duration } = request.deadline
    const common = { format: ENTRY_FORMAT, request: fingerprint }
    const running: Entry = {
      ...common,
      state: 'running',
      endsBy: Date.now() + duration + GRACE_MS,
      claim: randomUUID(),
    }
    const text = JSON.stringify(running)
    const end = (entry: Entry | undefined): Promise<void> =>
      this.#settle(place, { text: entry ? JSON.stringify(entry) : null, lifeMs: this.ttl, expected: text }, request)

    const isOurs = await this.store.expiring
      .set(place, { text, lifeMs: duration + this.ttl, expected: null })
      .catch((error: unknown) => {
        // It may still take effect, and would then block a write that was never sent.
        if (error instanceof StoreDown) void end(undefined)
        throw error
      })
    const found = isOurs ? text : await this.store.expiring.get(place)
    // A command that is sent again after a lost connection finds its own claim.
    if (found === text)
      return { finish: (reply) => end({ ...common, state: 'done', reply }), release: () => end(undefined) }
    // One that has just been released was running a moment ago, and the client's next try gets the key.
    return found === undefined ? running : JSON.parse(found)
  }

  /** It never rejects: the client gets its reply in any case, and the store is told once it is back. */
  async #settle(place: string, change: ExpiringChange, { log, id: requestId }: ServedRequest): Promise<void> {
    if (await this.#trySetting(place, change)) return
    void this.#keepTrying(place, change).then((isStored) => {
      if (!isStored) log.warn({ requestId }, 'the outcome of a write with an Idempotency-Key was not stored')
    })
  }

  async #keepTrying(place: string, change: ExpiringChange): Promise<boolean> {
    const size = (change.text?.length ?? 0) + OVERHEAD
    if (this.#owedCharacters + size > MOST_OWED_CHARACTERS) return false
    this.#owedCharacters += size
    let isStored = false
    // An embedded store that fails is full, broken or closed, and does not come back.
    for (let tries = 0; this.store.isShared && !isStored && tries < MOST_RETRIES; tries++) {
      await sleep(RETRY_MS, undefined, { ref: false })
      isStored = await this.#trySetting(place, change)
    }
    this.#owedCharacters -= size
    return isStored
  }

  #trySetting(place: string, change: ExpiringChange): Promise<boolean> {
    return this.store.expiring.set(place, change).then(
      () => true,
      () => false,
    )
  }
}
