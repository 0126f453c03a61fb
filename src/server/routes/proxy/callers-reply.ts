import type { Headers } from '../../../core/request.ts'
import type { RequestLayer } from '../../../pipeline/filter.ts'
import { keepFromSharedCaches } from '../../../pipeline/json-reply.ts'

/** What a route itself makes of a caller's claims. */
export interface ClaimsUsed {
  inTarget: boolean
  inHeaders: readonly string[]
}

/** Filters change these so that they can read a reply, and for all callers alike. */
const NEGOTIATED = ['accept', 'accept-encoding']

/**
 * A backend's word on caching is about the request that it got. Where Weft has made that the caller's own, a CDN sees
 * one request for all, so the reply becomes `private`. This stands before the filters, since Weft's cache does see both.
 */
export function callersReply({ inTarget, inHeaders }: ClaimsUsed): RequestLayer {
  function variesByOurs({ vary }: Headers, sent: Headers, passed: Headers): boolean {
    const names =
      vary
        ?.toString()
        .toLowerCase()
        .match(/[^\s,]+/g) ?? []
    return names.some((name) => inHeaders.includes(name) || (sent[name] !== passed[name] && !NEGOTIATED.includes(name)))
  }

  return (request, next) => {
    const sent = { ...request.headers }
    return next(request).then((reply) => {
      const hasCaller = request.identity !== undefined || request.vouchedFor !== undefined
      if (hasCaller && (inTarget || variesByOurs(reply.headers, sent, request.headers)))
        keepFromSharedCaches(reply.headers)
      return reply
    })
  }
}
