import type { IncomingMessage } from 'node:http'
import { WeftError } from '../core/errors.ts'
import type { Headers } from '../core/request.ts'
import type { Bff } from './bff.ts'

/** Whether a request comes from a browser's page of another origin than this host's and the listed ones. */
export function isFromForeignPage(headers: Headers, origins: ReadonlySet<string>): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers
  if (typeof origin === 'string' && origins.has(origin)) return false
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  // With neither header, it is no browser.
  return origin !== undefined && origin !== `https://${host}` && origin !== `http://${host}`
}

export const FOREIGN_PAGE = new WeftError('FORBIDDEN', 'This page\'s origin is not among the BFF\'s "origins".')

const NO_SOCKETS = new WeftError('NOT_FOUND', 'No route has this path.')

/** Gives the reason why a WebSocket may not open, if there is one. */
export function admitSocket({ headers }: IncomingMessage, { sockets }: Bff): WeftError | undefined {
  if (!sockets) return NO_SOCKETS
  if (!isFromForeignPage(headers, sockets.origins ?? new Set())) return undefined
  // CORS does not cover WebSockets, so any page could otherwise act with the user's cookies.
  delete headers.cookie
  return sockets.origins && FOREIGN_PAGE
}
