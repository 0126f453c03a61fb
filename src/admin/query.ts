import { WeftError } from '../core/errors.ts'
import { unknownName } from '../core/nearest.ts'
import type { ServedRequest } from '../core/request.ts'

/** A parameter that was passed over could turn a check into a change. */
export function checkParameters({ query }: ServedRequest, known: readonly string[]): void {
  const stray = Object.keys(query).find((name) => !known.includes(name))
  if (stray === undefined) return
  if (known.length === 0) throw new WeftError('BAD_USER_INPUT', 'This route takes no query.')
  throw new WeftError('BAD_USER_INPUT', `The query has an ${unknownName('parameter', stray.slice(0, 100), known)}`)
}

export function isDryRun({ query: { dryRun = 'false' } }: ServedRequest): boolean {
  if (dryRun !== 'true' && dryRun !== 'false') throw new WeftError('BAD_USER_INPUT', '"dryRun" must be true or false.')
  return dryRun === 'true'
}
