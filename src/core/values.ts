import { ExactNumber, stringifyJson } from './json.ts'

export type Fields = Record<string, unknown>

/** Whether a value is an object with named properties, as opposed to a list or a single value. */
export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber)
}

/** Reads a property of data. What an object only inherits from `Object`, such as `constructor`, is not data. */
export function property(value: unknown, name: string): unknown {
  if (typeof value !== 'object' || value === null) return undefined
  const found = (value as Fields)[name]
  const mayBeInherited = typeof found === 'function' || name === '__proto__'
  return mayBeInherited && !Object.hasOwn(value, name) ? undefined : found
}

export function propertyAt(value: unknown, path: readonly string[]): unknown {
  let found = value
  for (const name of path) found = property(found, name)
  return found
}

/** Writes a property of data. Unlike an assignment, this treats `__proto__` as a name like any other. */
export function setProperty(target: Fields, name: string, value: unknown): void {
  if (name !== '__proto__') target[name] = value
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true })
}

export function mapFields(fields: Fields, change: (value: unknown, name: string) => unknown): Fields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, change(value, name)]))
}

export function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf)
  return isFields(value) ? mapFields(value, copyOf) : value
}

/** A value as it reads inside a longer text: a list is joined with commas, and an object is JSON. */
export function toText(value: unknown): string {
  if (typeof value === 'string') return value
  if (Array.isArray(value)) return value.map(toText).join(',')
  if (value instanceof Date) return value.toISOString()
  return isFields(value) ? stringifyJson(value) : String(value)
}

export function isMissing(value: unknown): value is null | undefined {
  return value === undefined || value === null
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof (value as Promise<unknown> | null | undefined)?.then === 'function'
}
