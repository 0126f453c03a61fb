import { WeftError } from '../core/errors.ts'
import { text } from '../core/options/types.ts'
import { errorReply } from '../core/reply.ts'
import type { RequestLayer } from '../pipeline/filter.ts'

export const minVersionOption = text('0').refine(
  (given) => /^v?\d+(\.\d+)*$/i.test(given),
  'must be a version of numbers alone, such as 2.3.0',
)

const DOTTED = /(?:^|[\s/@_(-])v?(\d+(?:\.\d+)+)/i
/** A letter after it makes it the start of a commit's hash. */
const SINGLE = /^v?(\d+)(?![a-z\d])/i

/**
 * The numbers of a version. What follows them does not count, unlike in SemVer: Apollo iOS writes build 45 of release
 * 2.3.0 as `2.3.0-45`.
 */
function numbersOf(version: string): number[] | undefined {
  return (DOTTED.exec(version) ?? SINGLE.exec(version))?.[1]?.split('.').map(Number)
}

function isBefore(version: readonly number[], least: readonly number[]): boolean {
  const firstDifference = least.map((number, at) => (version[at] ?? 0) - number).find((difference) => difference !== 0)
  return firstDifference !== undefined && firstDifference < 0
}

/** An app that names no version, or none that can be read, passes. */
export function refusingOlderThan(minVersion: string): RequestLayer {
  const least = numbersOf(minVersion) ?? []
  const tooOld = new WeftError('UPGRADE_REQUIRED', `This app is too old. Update it to ${minVersion} or later.`, {
    details: { minVersion },
  })
  return (request, next) => {
    const version = request.app?.version && numbersOf(request.app.version)
    return version && isBefore(version, least) ? Promise.resolve(errorReply(tooOld, request)) : next(request)
  }
}
