import type * as JsonPath from 'json-p3'
import { lazily } from './lazy.ts'
import { property, propertyAt } from './values.ts'

/** A compiled JSONPath. One that can match several values gives a list; any other, the value or `undefined`. */
export interface Selector {
  source: string
  select(value: unknown): unknown
  /** The names of a path that only walks down through properties, such as `$.a.b`. */
  names: readonly string[] | undefined
}

export const jsonPath = lazily<typeof JsonPath>('json-p3')

const ONLY_NAMES = /^\$(\.[A-Za-z_][\w-]*)*$/

/** Throws on a path that is not valid. */
export function compileSelector(path: string): Selector {
  if (ONLY_NAMES.test(path)) return selectNames(path.split('.').slice(1), path)

  const query = jsonPath().compile(path)
  const selectAll = (value: unknown): unknown[] => query.query(value as JsonPath.JSONValue).values()
  return { source: path, select: query.singularQuery() ? (value) => selectAll(value)[0] : selectAll, names: undefined }
}

export function selectNames(names: readonly string[], source: string = names.join('.')): Selector {
  const [first] = names
  if (first !== undefined && names.length === 1) return { source, select: (value) => property(value, first), names }
  return { source, select: (value) => propertyAt(value, names), names }
}
