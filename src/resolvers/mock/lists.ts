import { type GraphQLNamedType, isLeafType } from 'graphql'
import type { Ids } from './ids.ts'
import type { Spot } from './mock-object.ts'
import { between, seedOf } from './seed.ts'
import { isPlain, LONGEST_LIST, withoutSize } from './wishes.ts'

const USUAL_LENGTH = 3

/** The spots of a list's items. `isMadeUp` is false where arguments or an example have said what the items are. */
export function itemsAt(spot: Spot, type: GraphQLNamedType, ids: Ids): { items: Spot[]; isMadeUp: boolean } {
  const example = spot.examples.find((candidate) => Array.isArray(candidate))
  const { listed, size, ofEach } = readWishes(spot.shown, type, ids)
  const usual = /^(user_?)?errors$/i.test(spot.field) ? 0 : USUAL_LENGTH
  const given = listed ?? example
  const length = given ? Math.min(given.length, size ?? given.length) : (size ?? usual)

  const seed = seedOf(spot.seed, spot.index)
  const items = Array.from({ length }, (_, index) => ({
    ...spot,
    seed,
    index,
    isLeading: spot.isLeading && index === 0,
    number: between(1, 9000, seed) + index,
    examples: example?.slice(index, index + 1) ?? [],
    shown: listed ? listed[index] : ofEach,
  }))
  return { items, isMadeUp: given === undefined }
}

interface ListWishes {
  /** What each item is, in order. */
  listed?: readonly unknown[] | undefined
  size?: number | undefined
  /** What all items have in common, as a filter says. */
  ofEach?: unknown
}

function readWishes(shown: unknown, type: GraphQLNamedType, ids: Ids): ListWishes {
  if (Array.isArray(shown)) return { listed: shown }
  if (!isPlain(shown)) return {}
  const { size, rest } = withoutSize(shown)
  if (isLeafType(type)) return { size }

  // One id cannot be that of every item. It is mostly the id of what the list belongs to.
  const isId = (name: string): boolean => ids.isNameOfId(name, type) || ids.isNameOfId(name.replace(/s$/, ''), type)
  const entries = Object.entries(rest)
  const ofEach = Object.fromEntries(entries.filter(([name]) => !isId(name)))
  const [, wanted] = entries.find(([name, value]) => isId(name) && Array.isArray(value)) ?? []
  const listed = Array.isArray(wanted) ? wanted.slice(0, LONGEST_LIST).map((id) => ({ ...ofEach, id })) : undefined
  return { listed, size, ofEach }
}
