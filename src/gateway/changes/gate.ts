import { getNamedType, print } from 'graphql'
import { formatProblem, type Problem } from '../../core/problems.ts'
import { responseShape, weakenedFields } from '../../resolvers/operations/response-shape.ts'
import type { ShippedOperation } from '../../resolvers/operations/shipped.ts'
import type { ExpectedCall } from '../../resolvers/plan/explain.ts'
import { LEFT_OUT } from '../../schema/sdl.ts'
import type { Generation } from '../generation.ts'
import { addedRestrictions, declarationsIn } from './declarations.ts'
import { refusedInputs } from './refused-inputs.ts'
import { trespasses } from './trespasses.ts'

export interface Verdict {
  refusals: Problem[]
  /** Only those that the change brings. */
  warnings: Problem[]
}

/** Judges a change that compiles by what it does to shipped operations and, where `services` make it, to others' types. */
export function judge(before: Generation, after: Generation, services: readonly string[] = []): Verdict {
  const known = new Set(before.warnings.map(formatProblem))
  const added = after.warnings.filter((warning) => !known.has(formatProblem(warning)))
  // A type that nobody is known to have could be a slip, which would keep the absent subgraph from coming back.
  // A subgraph that joins only brings to light what else is missing.
  const refusals = hasJoined(before, after) ? [] : added.filter(({ message }) => message.endsWith(LEFT_OUT))
  const warnings = added.filter((warning) => !refusals.includes(warning))
  if (services.length > 0) warnings.push(...unseenSubgraphs(after))
  for (const service of services) refusals.push(...trespasses(before, after, service))
  const [was, will] = [before, after].map(({ graph }) => new Map(declarationsIn(graph?.document.definitions ?? [])))
  const addedRules = (coordinate: string): string[] => addedRestrictions(was?.get(coordinate), will?.get(coordinate))

  for (const [bff, { operations }] of after.bffs) {
    for (const [key, operation] of operations.all) {
      const old = before.bffs.get(bff)?.operations.all.get(key)
      const earlier = old && print(old.definition) === print(operation.definition) ? old : undefined
      refusals.push(...newMisfits(earlier, operation), ...changedTypes(earlier, operation))
      warnings.push(...addedCalls(earlier, operation), ...addedAccessRules(earlier, operation, addedRules))
    }
  }
  const refused = new Set(refusals.map(formatProblem))
  return {
    refusals: refusals.map((problem) => ({ ...problem, severity: 'error' })),
    warnings: warnings.filter((warning) => !refused.has(formatProblem(warning))),
  }
}

function unseenSubgraphs({ asked, upstreams }: Generation): Problem[] {
  return upstreams
    .filter(({ upstream }) => asked.some((one) => one.name === upstream.name && one.text === undefined))
    .map(({ upstream, site }) => ({
      ...site.place,
      severity: 'warning',
      message: `"${upstream.name}" is away and its SDL is unknown; should the two clash, it could not come back`,
    }))
}

function hasJoined(before: Generation, after: Generation): boolean {
  const away = before.asked.filter(({ text }) => text === undefined).map(({ key }) => key)
  return after.asked.some(({ key, text }) => text !== undefined && away.includes(key))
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

/** An operation can stay valid while a field that it reads, or an input that it sends, changes its type. */
function changedTypes(before: ShippedOperation | undefined, after: ShippedOperation): Problem[] {
  if (!before?.prepared || !after.prepared) return []
  const outputs = weakenedFields(responseShape(before.prepared), responseShape(after.prepared)).map(
    ({ coordinate, from, to }) => `${coordinate} would change from ${from} to ${to}`,
  )
  return [...outputs, ...refusedInputs(before.prepared, after.prepared)].map((change) => ({
    ...after.place,
    severity: 'error',
    message: `${change} (${after.owner})`,
  }))
}

/** A team must be able to close a hole at once, so this is no refusal. */
function addedAccessRules(
  before: ShippedOperation | undefined,
  after: ShippedOperation,
  addedRules: (coordinate: string) => string[],
): Problem[] {
  const read = before?.prepared && after.prepared ? [...responseShape(after.prepared).values()] : []
  const coordinates = read.flatMap(({ parentType, field }) => [
    `${parentType}.${field.name}`,
    getNamedType(field.type).name,
  ])
  return [...new Set(coordinates)].flatMap((coordinate) =>
    addedRules(coordinate).map((rule) => ({
      ...after.place,
      severity: 'warning',
      message: `${coordinate} would get ${rule}, which this app's users may not meet (${after.owner})`,
    })),
  )
}

function addedCalls(before: ShippedOperation | undefined, after: ShippedOperation): Problem[] {
  const [was, will] = [before, after].map((one) => one?.prepared?.expectedCalls().filter(({ upstream }) => upstream))
  if (!was || !will) return []
  const perItem = (calls: ExpectedCall[]): number => calls.filter(({ times }) => times === 'for each item').length
  if (will.length <= was.length && perItem(will) <= perItem(was)) return []
  const count = (calls: ExpectedCall[]): string =>
    perItem(calls) > 0
      ? `${calls.length} (${perItem(calls)} of them repeated for each item of a list)`
      : `${calls.length}`
  const message = `this makes more upstream calls than before: ${count(will)}, up from ${count(was)} (${after.owner})`
  return [{ ...after.place, severity: 'warning', message }]
}
