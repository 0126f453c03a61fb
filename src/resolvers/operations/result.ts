import type { ExecutionResult, GraphQLError } from 'graphql'
import type { ServedRequest } from '../../core/request.ts'
import type { Fields } from '../../core/values.ts'
import type { Degraded, Execution } from '../execution.ts'
import { isOpening } from '../streams/source.ts'
import { expandFailures } from '../subgraphs/expand-failures.ts'
import { type ClientError, fieldErrors, withEachLimitOnce } from './client-error.ts'
import type { Selections } from './selections.ts'
import { comparePaths, depthOfNull, inDocumentOrder, settleErrors } from './settle-errors.ts'

/** A GraphQL response, or one part of an incremental one, ready to be written as JSON. */
export interface OperationResult {
  data?: Fields | null | undefined
  errors?: ClientError[] | undefined
  extensions?: { degraded: Degraded[] } | undefined
  incremental?: object[] | undefined
  hasNext?: boolean
}

/** What a client is told of an execution. */
export function resultOf(
  { data, errors = [] }: ExecutionResult,
  execution: Execution,
  selections: () => Selections,
): OperationResult {
  const { request } = execution
  const result: OperationResult = { data }
  if (errors.length > 0 || execution.calls.unplaced.length > 0) {
    const settled = settleErrors(fieldErrors(errors, request), data, selections())
    result.errors = forClient(settled, execution, selections())
  }
  if (execution.calls.hasUnplacedStale) execution.degraded.push({ path: [], served: 'stale' })
  if (execution.degraded.length > 0) {
    result.extensions = takeDegraded(
      execution,
      ({ path }) => depthOfNull(data, path) === path.length && isIn(data, path),
    )
  }
  request.freshness?.concludes(!result.errors && !result.extensions && !execution.isMutation)
  // The run that opens a subscription ends in an error that no client sees.
  return isOpening(execution.feed) ? result : noted(result, request)
}

/** Tells whoever observes the request what a result, or a part of one, lacks. */
export function noted<Result extends OperationResult>(result: Result, { trail }: ServedRequest): Result {
  if (result.errors || result.extensions) trail?.noteResult(codesOf(result), result.extensions?.degraded ?? [])
  return result
}

export function codesOf({ errors = [] }: OperationResult): string[] {
  return errors.map(({ extensions }) => String(extensions.code))
}

/** For whoever observes the request. */
export function nameOperation(request: ServedRequest, name: string | undefined): void {
  request.operationName = name
  if (request.trail) request.trail.ranOperation = true
}

interface Part {
  path?: readonly (string | number)[]
  data?: unknown
  items?: unknown
  errors?: readonly GraphQLError[]
}

/** The same for a deferred fragment, or for streamed items. */
export function partOf(part: Part, execution: Execution, selections: () => Selections): object {
  const { path: start = [], data, items, errors = [] } = part
  // Items are named by the path of the first.
  const [base, value] = items
    ? [start.slice(0, -1), { [String(start.at(-1))]: (items as unknown[])[0] }]
    : [start, data]
  const isHere = ({ path }: Degraded): boolean =>
    base.every((step, at) => path[at] === step) && isIn(value, path.slice(base.length))
  const all = forClient(fieldErrors(errors, execution.request), execution, selections())
  const lacks = { errors: all.length > 0 ? all : undefined, extensions: takeDegraded(execution, isHere) }
  return { ...part, ...noted(lacks, execution.request) }
}

function forClient(errors: readonly ClientError[], { calls }: Execution, selections: Selections): ClientError[] {
  const unplaced = calls.unplaced.splice(0)
  const hasReports = unplaced.length > 0 || errors.some(({ failure }) => failure)
  return withEachLimitOnce(hasReports ? expandFailures(errors, unplaced, selections).sort(inDocumentOrder) : errors)
}

function isIn(data: unknown, path: Degraded['path']): boolean {
  return path.reduce<unknown>((value, step) => (value as Fields | null | undefined)?.[step], data) !== undefined
}

/** A fallback in a branch that an error has cut off, or that is still to come, is not told of. */
function takeDegraded({ degraded }: Execution, isShown: (one: Degraded) => boolean): OperationResult['extensions'] {
  const all = degraded.splice(0)
  for (const one of all) if (!isShown(one)) degraded.push(one)
  const shown = all.filter(isShown).sort((a, b) => comparePaths(a.path, b.path))
  return shown.length > 0 ? { degraded: shown } : undefined
}
