import type CachePolicy from 'http-cache-semantics'
import { isAmong } from '../../core/conditional.ts'
import { parseHttpDate } from '../../core/http-date.ts'
import { lazily } from '../../core/lazy.ts'
import type { Reply } from '../../core/reply.ts'
import type { Headers, ServedRequest } from '../../core/request.ts'

const policyClass = lazily<typeof CachePolicy>('http-cache-semantics')

/** A reply that can be revalidated is worth keeping for this long after it has gone stale. */
const REVALIDATED_WITHIN_MS = 3_600_000
const NEVER_KEPT = [101, 206, 304]
const OPTIONS = { shared: true, cacheHeuristic: 0, immutableMinTimeToLive: 0 }

interface Head {
  status: number
  headers: Headers
  /** In milliseconds, for a reply that states no lifetime. */
  ttl: number | undefined
  policy: CachePolicy.CachePolicyObject
}

/** A proxied reply in the cache, and what RFC 9111 allows for it. `Vary` is left to the keys. */
export class KeptReply {
  readonly #head: Head
  readonly #policy: CachePolicy

  private constructor(
    head: Head,
    public body: Buffer = Buffer.alloc(0),
  ) {
    this.#head = head
    this.#policy = policyClass().fromObject(head.policy)
    const { ttl } = head
    // The library counts whole seconds.
    if (ttl !== undefined) Object.assign(this.#policy, { maxAge: () => ttl / 1000 })
  }

  /** A reply that is still without its body, or `undefined` where it may not be kept or would be of no use. */
  static of(
    { status, headers: sent }: Reply,
    request: ServedRequest,
    ttls: ReadonlyMap<number, number>,
    askedAt: number,
  ): KeptReply | undefined {
    const headers: Headers = { date: inGmt(Date.now()), ...sent }
    if (NEVER_KEPT.includes(status) || headers['set-cookie'] !== undefined || String(headers.vary).includes('*'))
      return undefined
    const seen = asSeenByPolicy(headers)
    const statesLifetime = 'expires' in headers || /max-?age|no-cache/.test(`${seen['cache-control']} ${seen.pragma}`)
    const ttl = statesLifetime ? undefined : ttls.get(status)
    if (!statesLifetime && ttl === undefined) return undefined

    // What has only the config's `ttl` is kept for each caller apart, so credentials are no obstacle to that.
    const asked = requestFor(request, statesLifetime && hasCredentials(request))
    const policy = new (policyClass())(asked, { status: statesLifetime ? status : 200, headers: seen }, OPTIONS)
    // A backend's lifetime runs while its reply is on the way.
    const timed = statesLifetime ? { ...policy.toObject(), t: askedAt } : policy.toObject()
    const kept = new KeptReply({ status, headers, ttl, policy: timed })
    return policy.storable() && kept.expiresAt > Date.now() ? kept : undefined
  }

  /** The body follows a line of JSON as it is, which spares escaping it. */
  static parse(text: string): KeptReply {
    const end = text.indexOf('\n')
    return new KeptReply(JSON.parse(text.slice(0, end)), Buffer.from(text.slice(end + 1), 'latin1'))
  }

  toString(): string {
    return `${JSON.stringify(this.#head)}\n${this.body.toString('latin1')}`
  }

  get expiresAt(): number {
    const isRevalidated = Object.keys(this.validators).length > 0
    return Date.now() + this.#policy.timeToLive() + (isRevalidated ? REVALIDATED_WITHIN_MS : 0)
  }

  /** Whether nothing but the config's `ttl` speaks for keeping it, so that it may be one caller's. */
  get mayBePersonal(): boolean {
    return this.#head.ttl !== undefined && !/\bpublic\b/i.test(String(this.#head.headers['cache-control']))
  }

  /** The headers that ask a backend whether it still holds. */
  get validators(): Headers {
    const { etag, 'last-modified': modified } = this.#head.headers
    return { ...(etag && { 'if-none-match': etag }), ...(modified && { 'if-modified-since': modified }) }
  }

  isFreshFor(request: ServedRequest): boolean {
    return !this.#policy.stale() && this.#policy.satisfiesWithoutRevalidation(requestFor(request, false))
  }

  /** Whether `stale-if-error` lets it answer in the place of this. */
  standsInFor({ status }: Reply, request: ServedRequest): boolean {
    return this.#policy.revalidatedPolicy(requestFor(request, false), { status, headers: {} }).policy === this.#policy
  }

  /** Whether a 304, or a reply to HEAD, has the ETag of another version. */
  isOutdatedBy({ headers: { etag } }: Reply): boolean {
    const own = this.#head.headers.etag
    return etag !== undefined && own !== undefined && !isAmong(String(own), String(etag))
  }

  /** With the headers of a 304 laid over its own. */
  confirmedBy({ headers }: Reply): Reply {
    const news = Object.entries(headers).filter(([name]) => !/^content-(length|encoding|type|range)$/.test(name))
    const { age: _age, date: _date, ...old } = this.#head.headers
    return { status: this.#head.status, headers: { ...old, ...Object.fromEntries(news) }, body: this.body }
  }

  toReply(): Reply {
    const { status, headers } = this.#head
    return { status, headers: { ...headers, age: String(Math.floor(this.#policy.age())) }, body: this.body }
  }
}

/** A filter may have found credentials anywhere, or have taken them out. */
function hasCredentials({ identity, vouchedFor, headers }: ServedRequest): boolean {
  return identity !== undefined || vouchedFor !== undefined || headers.authorization !== undefined
}

/** It has none of the client's secrets, which the library would keep. */
function requestFor({ headers }: ServedRequest, isAuthorized: boolean): CachePolicy.Request {
  const wishes = { 'cache-control': inLowerCase(headers['cache-control']), pragma: inLowerCase(headers.pragma) }
  return { method: 'GET', url: '/', headers: { ...wishes, authorization: isAuthorized ? 'yes' : undefined } }
}

/**
 * The library knows directives in lower case only. It also revalidates a fresh reply that has `must-revalidate`, and
 * yet serves it stale after an error, while the RFC asks for the opposite. And it takes almost any text for a date or an age.
 */
function asSeenByPolicy(headers: Headers): CachePolicy.Headers {
  const written = inLowerCase(headers['cache-control'])
  const isNeverStale = /-revalidate\b(?!=)|no-cache|s-maxage/.test(written ?? '')
  const directives = isNeverStale
    ? written?.replace(/stale-[^,]*|proxy-revalidate/g, '').replace('must-revalidate', 'public')
    : written
  const { age, date, expires, pragma } = headers
  return {
    // Of a directive that is given twice the first counts, and the library takes the last.
    'cache-control': directives?.split(',').reverse().join(),
    pragma: inLowerCase(pragma),
    age: /^\d+(?=\s*(,|$))/.exec(String(age))?.[0],
    date: inGmt(parseHttpDate(date) || Date.now()),
    expires: expires === undefined ? undefined : inGmt(parseHttpDate(expires) || 0),
  }
}

function inGmt(time: number): string {
  return new Date(time).toUTCString()
}

function inLowerCase(header: string | string[] | undefined): string | undefined {
  return header?.toString().toLowerCase()
}
