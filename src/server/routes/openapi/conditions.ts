import { Kind, type SelectionNode } from 'graphql'

/** What each of some variables must be, for `@skip` and `@include` to let a selection through. */
export type Condition = ReadonlyMap<string, boolean>

export const ALWAYS: Condition = new Map()

/** Beyond this many variables that cut both ways, a field counts as one that may be missing. */
const MOST_SPLITS = 10

/** When a selection is made, inside one that is made under `outer`. It gives `undefined` for never. */
export function conditionOf({ directives = [] }: SelectionNode, outer: Condition): Condition | undefined {
  const condition = new Map(outer)
  for (const { name, arguments: [argument] = [] } of directives) {
    if (name.value !== 'skip' && name.value !== 'include') continue
    const needed = name.value === 'include'
    const value = argument?.value
    if (value?.kind === Kind.BOOLEAN && value.value !== needed) return undefined
    if (value?.kind !== Kind.VARIABLE) continue
    if (condition.get(value.name.value) === !needed) return undefined
    condition.set(value.name.value, needed)
  }
  return condition
}

/** Whether one of `conditions` holds whenever `given` does. */
export function isCertain(conditions: readonly Condition[], given: Condition, splits = 0): boolean {
  const open = conditions
    .filter((condition) => [...condition].every(([name, value]) => given.get(name) !== !value))
    .map((condition) => new Map([...condition].filter(([name]) => !given.has(name))))
  if (open.some(({ size }) => size === 0)) return true

  // If no variable is needed both ways, setting each the other way fails them all.
  const needs = open.flatMap((condition) => [...condition])
  const [twoWay] = needs.find(([name, value]) => open.some((other) => other.get(name) === !value)) ?? []
  if (twoWay === undefined || splits === MOST_SPLITS) return false
  return [true, false].every((value) => isCertain(open, new Map([[twoWay, value]]), splits + 1))
}
