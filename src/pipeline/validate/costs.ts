import type { FuncKeywordDefinition } from 'ajv'
import { isFields } from '../../core/values.ts'

// Two things take Ajv a time that is quadratic in a client's input: finding duplicates, and gathering all errors.

const MOST_VALUES = 1000

/** Whether all of a value's errors can be gathered, and not only the first. */
export function isSmall(root: unknown): boolean {
  const values = [root]
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue
    const inner = Object.values(value)
    if (values.length + inner.length > MOST_VALUES) return false
    values.push(...inner)
  }
  return true
}

/** Takes the place of Ajv's own, which compares each item with every other. */
export const UNIQUE_ITEMS: FuncKeywordDefinition = {
  keyword: 'uniqueItems',
  type: 'array',
  schemaType: 'boolean',
  errors: false,
  error: { message: 'must NOT have duplicate items' },
  validate: (isWanted: boolean, items: unknown[]) => !isWanted || new Set(items.map(canonical)).size === items.length,
}

/** The same text for values that are equal, in whatever order their properties come. */
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`
  if (!isFields(value)) return JSON.stringify(value)
  const properties = Object.entries(value).map(([name, inner]) => `${JSON.stringify(name)}:${canonical(inner)}`)
  return `{${properties.sort()}}`
}
