import type { WeftError } from '../../core/errors.ts'
import { type Fields, isFields, isMissing, property, setProperty } from '../../core/values.ts'

export type Path = readonly (string | number)[]

/** One of a subgraph's errors, cleaned for clients. */
export interface Report {
  message: string
  extensions: Fields
  path: Path
  origin?: WeftError | undefined
}

/**
 * Stands in a subgraph's data where errors left a null. An executor throws it on reading that value, and so gives it the
 * client's path. The paths of its reports lead on from there.
 */
export class SubgraphFailure extends Error {
  readonly reports: Report[]
  /** Whether the paths lead on from the object that has the field, since it was that whole object that failed. */
  readonly isOfParent: boolean

  constructor(reports: Report[], isOfParent: boolean) {
    super('A subgraph reported errors.')
    this.reports = reports
    this.isOfParent = isOfParent
  }

  ofParent(): SubgraphFailure {
    return new SubgraphFailure(this.reports, true)
  }
}

/** Stitching joins several operations into one by putting this before their root fields. */
const BATCH_PREFIX = /^_v\d+_/

/** Each entity of a failed call repeats its errors, so hundreds of them would be squared. */
const MOST_FOR_ALL_ENTITIES = 10

/** The data of a reply that has none: each root field fails with all its errors. */
export function failedRoots(rootKeys: readonly string[], reports: readonly Report[]): Fields {
  const isForEntities = rootKeys.some((key) => key.replace(BATCH_PREFIX, '') === '_entities')
  const fromRoot = (isForEntities ? reports.slice(0, MOST_FOR_ALL_ENTITIES) : reports).map((report) => {
    const [first = '_entities', ...rest] = report.path
    const key = String(first).replace(BATCH_PREFIX, '')
    return { ...report, path: key === '_entities' ? [] : [key, ...rest] }
  })
  const failure = new SubgraphFailure(fromRoot, true)
  return Object.fromEntries(rootKeys.map((key) => [key, failure]))
}

/** Puts each report at the null that it explains, and gives back those that explain none. */
export function placeReports(data: Fields, reports: readonly Report[]): Report[] {
  return reports.filter((report) => {
    let holder: unknown = data
    for (const [depth, step] of report.path.entries()) {
      const value = property(holder, String(step))
      const rest = { ...report, path: report.path.slice(depth + 1) }
      if (value instanceof SubgraphFailure) value.reports.push(rest)
      else if (isMissing(value) && canHold(holder, step))
        setProperty(holder, String(step), new SubgraphFailure([rest], false))
      else {
        holder = value
        continue
      }
      return false
    }
    return true
  })
}

function canHold(holder: unknown, step: string | number): holder is Fields {
  return Array.isArray(holder) ? typeof step === 'number' && step in holder : isFields(holder)
}
