import type { Reply } from '../../core/reply.ts'
import type { Headers, ServedRequest } from '../../core/request.ts'
import type { RequestLayer } from '../../pipeline/filter.ts'

/** A browser sends a cookie without a name as its bare value, so `=weft-session-web=x` would pass for one of these. */
const OWN = /^[\s=]*(__host-)?weft-(session|login)-/i
const MAY_HOLD_OWN = /weft-/i
const NONE: OwnCookies = new Map()

/** By name, the oldest first. */
export type OwnCookies = ReadonlyMap<string, string>

/** Takes Weft's cookies out of a request, so that no filter, template or upstream sees them. */
export function takeOwnCookies(headers: Headers): OwnCookies {
  const { cookie } = headers
  if (typeof cookie !== 'string' || !MAY_HOLD_OWN.test(cookie)) return NONE
  const own = new Map<string, string>()
  const others: string[] = []
  for (const pair of cookie.split(';').map((part) => part.trim())) {
    const [name = '', value = ''] = pair.split('=')
    if (OWN.test(pair)) own.set(name, value)
    else if (pair !== '') others.push(pair)
  }
  if (others.length > 0) headers.cookie = others.join('; ')
  else delete headers.cookie
  return own
}

/** Keeps a backend from setting or removing one of Weft's cookies. */
export function dropOwnCookies(reply: Reply, { replyHeaders }: ServedRequest): void {
  for (const headers of [reply.headers, replyHeaders]) {
    const lines = headers['set-cookie']
    if (lines !== undefined) headers['set-cookie'] = [lines].flat().filter((line) => !OWN.test(line))
  }
}

/** For a BFF beside one with a login: a browser sends a host's cookies to all its ports. */
export const withoutOwnCookies: RequestLayer = async (request, next) => {
  takeOwnCookies(request.headers)
  const reply = await next(request)
  dropOwnCookies(reply, request)
  return reply
}

/** The names and attributes of one BFF's cookies. */
export class Cookies {
  /** Holds the id of a login. */
  readonly session: string
  /** With a `state` after it, this names the cookie of one login that has been started. */
  readonly pendingPrefix: string
  readonly #attributes: string

  constructor(bff: string, publicUrl: string) {
    const isSecure = publicUrl.startsWith('https:')
    // No other host, not even a subdomain, can set a cookie with this prefix.
    const prefix = isSecure ? '__Host-' : ''
    const owner = bff.replace(/[^\w-]/g, '_')
    this.session = `${prefix}weft-session-${owner}`
    this.pendingPrefix = `${prefix}weft-login-${owner}.`
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`
  }

  set({ replyHeaders }: ServedRequest, name: string, value: string, lifeMs: number): void {
    const line = `${name}=${value}; Max-Age=${Math.ceil(lifeMs / 1000)}; ${this.#attributes}`
    replyHeaders['set-cookie'] = [replyHeaders['set-cookie'] ?? [], line].flat()
  }

  remove(request: ServedRequest, name: string): void {
    this.set(request, name, '', 0)
  }
}
