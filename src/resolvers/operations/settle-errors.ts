import { type GraphQLType, getNullableType, isListType, isNonNullType } from 'graphql'
import { property } from '../../core/values.ts'
import type { ClientError } from './client-error.ts'
import type { Selected, Selections } from './selections.ts'

type Path = readonly (string | number)[]

/**
 * When a required field fails, it takes a branch of the result with it. graphql-js then stops work on that branch and
 * compiled code does not, so each finds other errors in it. This keeps the one that cut the branch off, and puts all
 * in the order of the document, so that a reply does not depend on which executor made it.
 */
export function settleErrors(errors: readonly ClientError[], data: unknown, selections: Selections): ClientError[] {
  const isRequiredFrom = requiredness(selections)
  const explained = new Set<string>()
  const kept = errors.filter(({ path = [] }) => {
    const depth = depthOfNull(data, path)
    if (depth === path.length) return true
    const branch = path.slice(0, depth).join('.')
    if (explained.has(branch) || !isRequiredFrom(path, depth)) return false
    explained.add(branch)
    return true
  })
  return (kept.length > 0 ? kept : errors.slice(0, 1)).sort(inDocumentOrder)
}

/** How many steps of a path lead to something in the data. */
export function depthOfNull(data: unknown, path: Path): number {
  let value = data
  for (const [depth, step] of path.entries()) {
    if (value === null) return depth
    value = property(value, String(step))
  }
  return path.length
}

/** Gives a test of whether every step of a path, from some depth on, is of a non-null type. */
function requiredness(selections: Selections): (path: Path, depth: number) => boolean {
  return (path, depth) => {
    // Under a union, one key can stand for a field of each member.
    let fields: (Selected | undefined)[] = [undefined]
    let types: GraphQLType[] = []
    return path.every((step, at) => {
      if (typeof step === 'number') {
        types = types.map(getNullableType).flatMap((type) => (isListType(type) ? type.ofType : []))
      } else {
        const found = selections.underAny(fields).filter(({ key }) => key === step)
        fields = distinct(found)
        types = found.map(({ field }) => field.type)
      }
      return at < depth || types.some(isNonNullType)
    })
  }
}

/** Without this, nested unions would multiply at each level. */
function distinct(fields: readonly Selected[]): Selected[] {
  const isSame = (a: Selected, b: Selected): boolean =>
    a.field === b.field && a.nodes.every((node, at) => node === b.nodes[at])
  return fields.filter((field, at) => fields.findIndex((other) => isSame(field, other)) === at)
}

export function inDocumentOrder(a: ClientError, b: ClientError): number {
  const [here, there] = [a.locations?.[0], b.locations?.[0]]
  return (
    (here?.line ?? 0) - (there?.line ?? 0) || (here?.column ?? 0) - (there?.column ?? 0) || comparePaths(a.path, b.path)
  )
}

export function comparePaths(a: Path = [], b: Path = []): number {
  const at = a.findIndex((step, index) => step !== b[index])
  if (at < 0) return a.length - b.length
  return (a[at] ?? '') < (b[at] ?? '') ? -1 : 1
}
