import { type GraphQLNamedType, isObjectType } from 'graphql'
import { stringifyJson } from '../../core/json.ts'
import { type Fields, isFields, mapFields, property } from '../../core/values.ts'
import { snakeCase } from '../../schema/wire.ts'

/** What a field's arguments ask of its value. */
export interface Wishes {
  /** Values to show, by the names of the fields that would show them. */
  shown: Fields
  /** Equal for arguments that ask for the same things, however many of them. */
  key: string
}

export const LONGEST_LIST = 100

const SIZES = ['limit', 'first', 'last', 'page_size', 'per_page', 'max_results', 'take', 'top', 'size', 'count']

export function wishesOf(args: Fields, result: GraphQLNamedType): Wishes {
  const given = Object.entries(inOrder(args) as Fields).filter(([, value]) => value !== null)
  const shown = withInputsOpened(Object.fromEntries(given), result)
  const { rest } = withoutSize(shown)
  return { shown, key: Object.keys(rest).length > 0 ? stringifyJson(rest) : '' }
}

/** Takes out what says how long a list should be. */
export function withoutSize(shown: Fields): { size: number | undefined; rest: Fields } {
  const isSize = (name: string): boolean => Number.isInteger(shown[name]) && SIZES.includes(snakeCase(name))
  const [size] = Object.keys(shown)
    .filter(isSize)
    .map((name) => Math.min(Math.max(Number(shown[name]), 0), LONGEST_LIST))
  return { size, rest: Object.fromEntries(Object.entries(shown).filter(([name]) => !isSize(name))) }
}

/** The executors order keys differently, and differ in whether they list what was left out. */
function inOrder(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(inOrder)
  if (!isPlain(value)) return value
  const entries = Object.entries(value).filter(([, item]) => item !== undefined)
  return mapFields(Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1))), inOrder)
}

/** Puts an input's fields in its place, unless the result has a field for it. So too for `book` in a `Book`'s input. */
function withInputsOpened(args: Fields, result: GraphQLNamedType): Fields {
  const open = (fields: Fields, isInput: (name: string) => boolean): Fields => {
    const isOpened = ([name, value]: [string, unknown]): boolean =>
      isPlain(value) && isInput(name) && !(isObjectType(result) && property(result.getFields(), name))
    const entries = Object.entries(fields)
    const inner = entries.filter(isOpened).flatMap(([, value]) => Object.entries(value as Fields))
    return Object.fromEntries([...inner, ...entries.filter((entry) => !isOpened(entry))])
  }
  const isOfResult = (name: string): boolean => result.name.toLowerCase().endsWith(name.toLowerCase())
  const opened = open(args, () => true)
  return open(opened, isOfResult)
}

/** As opposed to what a scalar in code has parsed, such as a `Date`. */
export function isPlain(value: unknown): value is Fields {
  return isFields(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value))
}
