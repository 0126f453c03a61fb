/** What the making of one reply has shown about whether it can be used again: until when, and for whom. */
export class Freshness {
  /** In milliseconds since the epoch. It stays infinite while no cached call has been made. */
  expiresAt = Number.POSITIVE_INFINITY
  /** The parts of the request that the reply depends on, each a template path as JSON, or one of the constants below. */
  readonly varies = new Set<string>()
  /** The upstreams' headers that were handed back with it. */
  readonly returnedHeaders = new Set<string>()
  /** An invalidation of any of these ends it. */
  readonly tags = new Set<string>()
  /** Whether it holds a value that was past its time. */
  hasStale = false
  /** Whether it is a query's result, with no error or stand-in. It is `undefined` while no operation has run. */
  isSound: boolean | undefined

  /** An operation has given its result. */
  concludes(isSound: boolean): void {
    this.isSound = isSound && this.isSound !== false
    if (!isSound) this.spoil()
  }

  /** The reply holds a value that is good until `time`, or until one of `tags` is invalidated. */
  holds(time: number, tags: readonly string[]): void {
    this.expiresAt = Math.min(this.expiresAt, time)
    this.hasStale ||= time <= Date.now()
    for (const tag of tags) this.tags.add(tag)
  }

  /** The reply holds something that must not be used again. */
  spoil(): void {
    this.expiresAt = 0
  }

  vary(parts: Iterable<string>): void {
    for (const part of parts) this.varies.add(part)
  }
}

/** The reply is one caller's. */
export const BY_CALLER = 'caller'

/** The reply depends on what the caller may see, which two tokens of one caller need not agree on. */
export const BY_PERMISSIONS = 'permissions'
