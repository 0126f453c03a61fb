import type { FieldNode } from 'graphql'
import { type Fields, isMissing, propertyAt } from '../../core/values.ts'
import type { ListSize } from '../../schema/costs.ts'

/** For a list of which nothing says how long it is. */
export const DEFAULT_LIST_SIZE = 10

export const MOST_COST = Number.MAX_SAFE_INTEGER

/** Sums and products of capped numbers are finite, so no estimate turns into `Infinity` or `NaN`. */
export function capped(cost: number): number {
  return Math.max(-MOST_COST, Math.min(cost, MOST_COST))
}

export interface Slice {
  size: number
  /** Whether an argument gave the size. */
  isGiven: boolean
  /** Whether exactly one slicing argument is required, and the field has none or several. */
  isAmiss: boolean
}

/** How many items a field asks for. Of several slicing arguments, the largest counts. */
export function sliceOf(rule: ListSize, args: Fields, node: FieldNode): Slice {
  const assumed = rule.assumedSize ?? DEFAULT_LIST_SIZE
  let size = 0
  let written = 0
  let isGiven = false
  for (const path of rule.slicingArguments) {
    const steps = path.split('.')
    const value = propertyAt(args, steps)
    if (isMissing(value)) continue
    const count = Array.isArray(value) ? value.length : countOf(value)
    // Backends read a negative number or a zero in all sorts of ways, so neither makes what is under it free.
    size = Math.max(size, count >= 0 ? Math.max(1, count) : Math.max(assumed, -count || 0))
    isGiven ||= count >= 0
    if (node.arguments?.some(({ name }) => name.value === steps[0])) written++
  }
  return {
    size: capped(Math.ceil(size)) || assumed,
    isGiven,
    isAmiss: rule.requireOneSlicingArgument && (!isGiven || written > 1),
  }
}

/** No number needs more digits than this, and reading a longer text at each use would take time. */
const LONGEST_NUMBER = 400

function countOf(value: unknown): number {
  if (typeof value === 'string' && value.length > LONGEST_NUMBER) return MOST_COST
  try {
    return Number(value)
  } catch {
    // An object with no way to become a number.
    return Number.NaN
  }
}
