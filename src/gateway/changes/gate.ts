import { print } from 'graphql'
import { formatProblem, type Problem } from '../../core/problems.ts'
import { responseShape, weakenedFields } from '../../resolvers/operations/response-shape.ts'
import type { ShippedOperation } from '../../resolvers/operations/shipped.ts'
import type { ExpectedCall } from '../../resolvers/plan/explain.ts'
import { LEFT_OUT } from '../../schema/sdl.ts'
import type { Generation } from '../generation.ts'

export interface Verdict {
  refusals: Problem[]
  /** Only those that the change brings. */
  warnings: Problem[]
}

/** Judges a change that compiles by what it does to the operations that apps ship. */
export function judge(before: Generation, after: Generation): Verdict {
  const known = new Set(before.warnings.map(formatProblem))
  const added = after.warnings.filter((warning) => !known.has(formatProblem(warning)))
  // A type that nobody is known to have could be a slip, which would keep the absent subgraph from coming back.
  const refusals = added.filter(({ message }) => message.endsWith(LEFT_OUT))
  const warnings = added.filter((warning) => !refusals.includes(warning))

  for (const [bff, { operations }] of after.bffs) {
    for (const [key, operation] of operations.all) {
      const old = before.bffs.get(bff)?.operations.all.get(key)
      const earlier = old && print(old.definition) === print(operation.definition) ? old : undefined
      refusals.push(...newMisfits(earlier, operation), ...changedTypes(earlier, operation))
      warnings.push(...addedCalls(earlier, operation))
    }
  }
  const refused = new Set(refusals.map(formatProblem))
  return {
    refusals: refusals.map((problem) => ({ ...problem, severity: 'error' })),
    warnings: warnings.filter((warning) => !refused.has(formatProblem(warning))),
  }
}

/** An operation that waits for several services shows new misfits as each arrives. That is progress, and no break. */
function newMisfits(before: ShippedOperation | undefined, after: ShippedOperation): Problem[] {
  const isAmong =
    (problems: readonly Problem[]) =>
    (one: Problem): boolean =>
      problems.some(({ file, line, column }) => file === one.file && line === one.line && column === one.column)
  const earlier = before?.misfits ?? []
  return earlier.every(isAmong(after.misfits)) ? after.misfits.filter((misfit) => !isAmong(earlier)(misfit)) : []
}

/** An operation can stay valid while a field that it reads changes its type. */
function changedTypes(before: ShippedOperation | undefined, after: ShippedOperation): Problem[] {
  if (!before?.prepared || !after.prepared) return []
  return weakenedFields(responseShape(before.prepared), responseShape(after.prepared)).map(
    ({ coordinate, from, to }) => ({
      ...after.place,
      severity: 'error',
      message: `${coordinate} would change from ${from} to ${to} (${after.owner})`,
    }),
  )
}

function addedCalls(before: ShippedOperation | undefined, after: ShippedOperation): Problem[] {
  const [was, will] = [before?.prepared?.expectedCalls(), after.prepared?.expectedCalls()]
  if (!was || !will) return []
  const perItem = (calls: ExpectedCall[]): number => calls.filter(({ times }) => times === 'for each item').length
  if (will.length <= was.length && perItem(will) <= perItem(was)) return []
  const count = (calls: ExpectedCall[]): string =>
    perItem(calls) > 0
      ? `${calls.length - perItem(calls)} and ${perItem(calls)} for each item of a list`
      : `${calls.length}`
  const message = `this makes more upstream calls than before: ${count(will)}, up from ${count(was)} (${after.owner})`
  return [{ ...after.place, severity: 'warning', message }]
}
