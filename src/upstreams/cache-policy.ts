import type { z } from 'zod'
import { digest } from '../core/digest.ts'
import { choice, lifetime, section } from '../core/options/types.ts'
import { toText } from '../core/values.ts'
import { EVERYTHING } from '../store/store.ts'

/** The arguments of `@cache`, and an upstream's `cache`. */
export const cacheOptions = section({
  ttl: lifetime().describe('How long a result is fresh.'),
  scope: choice(['USER', 'PUBLIC'], (name) => name.toUpperCase())
    .default('USER')
    .describe('Whether each caller has entries of their own.'),
  staleWhileRevalidate: lifetime()
    .optional()
    .describe('For so long after that, it is served while a new one is fetched.'),
  staleIfError: lifetime().optional().describe('For so long after that, it stands in for a failure.'),
})

export type CacheOptions = z.output<typeof cacheOptions>

export interface CachePolicy extends CacheOptions {
  /** The same for two policies only if they can share entries. */
  id: string
  /** The tags of an entry that holds this value. Those of `undefined` are invalidated whenever those of any value are. */
  tagsOf(value: unknown): readonly string[]
}

/** What a cached value can hold. */
export interface Contents {
  /** `undefined` where they are not known. */
  types: readonly string[] | undefined
  /** Present where the value is one object of this type, with no other of its type inside. */
  entity?: { type: string; idOf(value: unknown): unknown } | undefined
}

// An entry of one Product has the tags `Product` and `Product=7`. Any other that holds products, such as a list, has
// `Product` and `Product*`, since a change to any one of them may change that.

const UNKNOWN_TYPES = '?'
const LONGEST_ID = 64

const anyOf = (type: string): string => `${type}*`

function oneOf(type: string, id: unknown): string {
  const text = toText(id)
  return `${type}=${text.length > LONGEST_ID ? digest(text) : text}`
}

export function cachePolicy(options: CacheOptions, { types, entity }: Contents = { types: undefined }): CachePolicy {
  const wide = types?.flatMap((type) => [type, anyOf(type)]) ?? [UNKNOWN_TYPES]
  const others = wide.filter((tag) => !entity || tag !== anyOf(entity.type))
  return {
    ...options,
    id: digest(JSON.stringify([options, wide, entity?.type])).slice(0, 12),
    tagsOf(value) {
      const id = entity && value !== undefined ? entity.idOf(value) : undefined
      return entity && (id ?? null) !== null ? [...others, oneOf(entity.type, id)] : wide
    },
  }
}

/** What to invalidate when values of these types have changed: those with these ids, or else any. No type means all. */
export function tagsOfChange(types: readonly string[], ids?: readonly unknown[]): string[] {
  if (types.length === 0) return [EVERYTHING]
  const ofType = (type: string): string[] => (ids ? [anyOf(type), ...ids.map((id) => oneOf(type, id))] : [type])
  return [UNKNOWN_TYPES, ...types.flatMap(ofType)]
}

/** Fewer tags, which are invalidated whenever any of these is. */
export function widened(tags: Iterable<string>): string[] {
  return [...new Set([...tags].map((tag) => tag.replace(/=.*/s, '*')))]
}
