import { WeftError } from '../../core/errors.ts'

/** It travels in a cookie, of which a browser keeps 4 kB. */
const LONGEST = 2000

const OUTSIDE = new WeftError('BAD_USER_INPUT', '"returnTo" must be a path, or a URL within "publicUrl" or "origins".')
const TOO_LONG = new WeftError('BAD_USER_INPUT', `"returnTo" must have at most ${LONGEST} characters.`)

/** The whole URL to send a browser to. `origins` includes that of `publicUrl`. It throws a coded error. */
export function returnUrl(
  given: string | string[] | undefined,
  publicUrl: string,
  origins: ReadonlySet<string>,
): string {
  const [wanted = '', home] = [given, `${publicUrl}/`]
  if (typeof wanted !== 'string' || !URL.canParse(wanted, home)) throw OUTSIDE
  const { protocol, host, username, password, href } = new URL(wanted, home)
  if (!origins.has(`${protocol}//${host}`) || username || password) throw OUTSIDE
  if (JSON.stringify(href).length > LONGEST) throw TOO_LONG
  return href
}
