import { GraphQLError } from 'graphql'
import { toWeftError } from '../../core/errors.ts'
import { SubgraphFailure } from './failure.ts'

/** Stitching wraps the failure of an object that it wanted to merge, once for each field. Any other error is its own. */
export function unwrapped(error: unknown): Error {
  let inner = error instanceof AggregateError ? error.errors[0] : error
  const isWrapped = inner instanceof GraphQLError
  while (inner instanceof GraphQLError && inner.originalError) inner = inner.originalError
  if (!(inner instanceof SubgraphFailure)) return toWeftError(inner)
  return isWrapped ? inner.ofParent() : inner
}

/** The failure of a key or of a required field, as that of the field which needed it. */
export function failureOfNeed(error: unknown): Error {
  const failure = unwrapped(error)
  if (!(failure instanceof SubgraphFailure)) return failure
  const reports = failure.reports.map((report) => ({ ...report, path: [] }))
  return new SubgraphFailure(reports, false)
}
