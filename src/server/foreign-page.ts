import { WeftError } from '../core/errors.ts'
import type { Headers } from '../core/request.ts'

/** Whether a request comes from a browser's page of another origin than this host's and the listed ones. */
export function isFromForeignPage(headers: Headers, origins: ReadonlySet<string>): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers
  if (typeof origin === 'string' && origins.has(origin)) return false
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  // With neither header, it is no browser.
  return origin !== undefined && origin !== `https://${host}` && origin !== `http://${host}`
}

export const FOREIGN_PAGE = new WeftError('FORBIDDEN', 'This page\'s origin is not among the BFF\'s "origins".')
