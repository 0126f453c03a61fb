import { complain, type Option, oneOrMany, scalarText } from '../core/options/types.ts'

/** The statuses that `404`, `500-599` or `5xx` stands for, or none. */
export function statusesIn(written: string): number[] {
  const range = written.replace(/^(\d)xx$/i, (_, hundreds) => `${hundreds}00-${hundreds}99`)
  const [, first, last = first] = /^([1-5]\d\d)(?: ?- ?([1-5]\d\d))?$/.exec(range) ?? []
  return Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at)
}

export const NO_STATUS = 'must be a status or a range of them, such as 404 or "500-599"'

export const statusRanges: Option<number[]> = oneOrMany(
  scalarText().transform((written, context) => {
    const statuses = statusesIn(written)
    return statuses.length > 0 ? statuses : complain(context, NO_STATUS)
  }),
)
  .refine((ranges) => ranges.length > 0, 'must not be empty')
  .transform((ranges) => ranges.flat())
