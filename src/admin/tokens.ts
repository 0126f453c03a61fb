import { digest } from '../core/digest.ts'
import { WeftError } from '../core/errors.ts'
import type { Headers } from '../core/request.ts'
import type { AdminOptions } from './options.ts'

/** What a token may do. */
export interface Grant {
  isAdmin: boolean
  reaches(service: string): boolean
}

const NO_TOKEN = new WeftError('UNAUTHENTICATED', 'This needs "Authorization: Bearer" and a token of the admin port.', {
  headers: { 'www-authenticate': 'Bearer' },
})

export const NOT_YOURS = new WeftError('FORBIDDEN', "A team's token reaches that team's service only.")

/** Gives a function that throws on a request without a known token. Digests are compared, so timing tells nothing. */
export function compileTokens({ token, teams }: AdminOptions): (headers: Headers) => Grant {
  // A token from a secret file often ends in a line break, which no header can carry.
  const admin = digest(token.trim())
  const services = Object.entries(teams).map(([name, own]) => ({ name, digest: digest(own.trim()) }))

  return ({ authorization }) => {
    const [, given] = /^bearer +(.+)$/i.exec(String(authorization)) ?? []
    const presented = given && digest(given)
    if (presented === admin) return { isAdmin: true, reaches: () => true }
    const own = services.filter((service) => service.digest === presented).map(({ name }) => name)
    if (own.length === 0) throw NO_TOKEN
    return { isAdmin: false, reaches: (service) => own.includes(service) }
  }
}
