import { setImmediate as endOfTurn } from 'node:timers/promises'
import { MemoryCache } from '../memory-cache.ts'
import { type CacheEntry, type CacheScope, type CacheStore, EVERYTHING } from '../store.ts'
import type { Link } from './link.ts'
import type { Operations } from './remote.ts'

/** Sending a larger one could hold up the limits behind it. */
const LARGEST_SHARED = 2 * 1024 * 1024
const MOST_UNSENT = 5000

function ignore(): undefined {}

/** A cache in a remote store, with this process's memory before it for `PUBLIC` entries, and for all while that is down. */
export class SharedCache implements CacheStore {
  readonly #memory = new MemoryCache()
  /** The invalidations that the store has yet to hear of, each with the stamp that it led to here. */
  readonly #unsent = new Map<string, number>()
  /** How far the store's log has been read. */
  #cursor = 0
  #nextSync: Promise<void> | undefined

  constructor(private readonly link: Link) {}

  get stamp(): number {
    return this.#memory.stamp
  }

  holds(tags: readonly string[], stamp: number): boolean {
    return this.#memory.holds(tags, stamp)
  }

  async get(keys: readonly string[], scope: CacheScope): Promise<(CacheEntry | undefined)[]> {
    const memory = this.#memory
    if (this.link.isDown) return memory.get(keys)
    if (scope === 'USER') {
      const [entries] = await Promise.all([this.#fetch(keys), this.sync()])
      return keys.map((key, at) => (this.link.isDown ? memory.find(key) : this.#ifLive(entries[at])))
    }

    const known = keys.map((key) => memory.find(key))
    const missing = keys.filter((_, at) => !known[at])
    if (missing.length === 0) return known
    for (const [at, entry] of (await this.#fetch(missing)).entries()) {
      const key = missing[at] as string
      if (entry && !memory.find(key)) memory.set(key, entry)
    }
    return memory.get(keys)
  }

  set(key: string, entry: CacheEntry, scope: CacheScope): void {
    if (scope === 'PUBLIC' || this.link.isDown) this.#memory.set(key, entry)
    const { value, ...head } = entry
    if (this.link.isDown || value.length > LARGEST_SHARED || !this.holds(entry.tags, entry.stamp)) return
    const lifeMs = Math.ceil(entry.expiresAt - Date.now())
    this.link.ask((remote) => remote.setEntry(key, `${JSON.stringify(head)}\n${value}`, lifeMs)).catch(ignore)
  }

  async invalidate(tags: readonly string[]): Promise<boolean> {
    try {
      await this.link.ask((remote) => this.#exchange(remote, tags))
      return true
    } catch {
      this.#memory.invalidations.add(tags)
      for (const tag of tags) this.#unsent.set(this.#unsent.size < MOST_UNSENT ? tag : EVERYTHING, this.stamp)
      return false
    }
  }

  /** Learns of every invalidation that was made before this call. All who ask in one turn share one question. */
  sync(): Promise<void> {
    this.#nextSync ??= endOfTurn().then(() => {
      this.#nextSync = undefined
      return this.link.ask((remote) => this.#sendUnsent(remote)).catch(ignore)
    })
    return this.#nextSync
  }

  /**
   * After an outage. What was kept meanwhile is dropped: it has missed what the others did. Invalidations that come
   * during this are left to the next `sync`, since under steady writes there is never a moment without one.
   */
  async catchUp(remote: Operations): Promise<void> {
    await this.#sendUnsent(remote)
    this.#memory.clear()
  }

  async #sendUnsent(remote: Operations): Promise<void> {
    const sent = new Map(this.#unsent)
    await this.#exchange(remote, [...sent.keys()])
    // One that came meanwhile may have the same tag, and must be sent again.
    for (const [tag, stamp] of sent) if (this.#unsent.get(tag) === stamp) this.#unsent.delete(tag)
  }

  async #exchange(remote: Operations, tags: readonly string[]): Promise<void> {
    const cursor = this.#cursor
    const news = await remote.sync(cursor, tags)
    this.#memory.invalidations.learn(news, cursor)
    this.#cursor = Math.max(this.#cursor, news.head)
  }

  async #fetch(keys: readonly string[]): Promise<(CacheEntry | undefined)[]> {
    const texts = await this.link.ask((remote) => remote.getEntries(keys)).catch(() => [])
    return texts.map((text) => (text === null ? undefined : parseEntry(text)))
  }

  #ifLive(entry: CacheEntry | undefined): CacheEntry | undefined {
    return entry && this.#memory.isLive(entry) ? entry : undefined
  }
}

function parseEntry(text: string): CacheEntry | undefined {
  const end = text.indexOf('\n')
  try {
    return { ...JSON.parse(text.slice(0, end)), value: text.slice(end + 1) }
  } catch {
    return undefined
  }
}
