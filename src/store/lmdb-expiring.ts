import { WeftError } from '../core/errors.ts'
import type { Database, LmdbRecords } from './lmdb-records.ts'
import type { ExpiringChange, ExpiringRecords } from './store.ts'

interface Held {
  text: string
  expiresAt: number
}

/** Clients cause these, so the disk must not be their only bound. */
const MOST_CHARACTERS = 2 ** 31
const OVERHEAD = 300
/** Each write removes more that have expired than it adds. */
const SWEPT_AT_ONCE = 20
const SIZE = 'meta/expiringSize'

const FULL = new WeftError('STORE_UNAVAILABLE', 'The store is full.', { headers: { 'retry-after': '60' } })

const placeOf = (key: string): string => `expiring/${key}`
const indexOf = (expiresAt: number, key: string): string => `expiry/${String(expiresAt).padStart(16, '0')}/${key}`
const sizeOf = (text: string): number => text.length + OVERHEAD

function textOf(held: unknown): string | undefined {
  const { text, expiresAt = 0 } = (held ?? {}) as Partial<Held>
  return expiresAt > Date.now() ? text : undefined
}

/** Expiring records in LMDB, with an index by their ends. */
export function lmdbExpiring(records: LmdbRecords): ExpiringRecords {
  return {
    get: async (key) => textOf(await records.get(placeOf(key))),
    async set(key, change) {
      const outcome = await records.transact((database) => apply(database, key, change))
      if (outcome === 'full') throw FULL
      return outcome === 'done'
    },
  }
}

function apply(database: Database, key: string, { text, lifeMs = 0, expected }: ExpiringChange): string {
  if (expected !== undefined && (textOf(database.get(placeOf(key))) ?? null) !== expected) return 'unexpected'
  const ended = [...database.getRange({ start: 'expiry/', end: indexOf(Date.now(), ''), limit: SWEPT_AT_ONCE })]
  for (const { value } of ended) remove(database, value as string)
  if (text !== null && !hasRoom(database, key, text)) return 'full'

  remove(database, key)
  if (text === null) return 'done'
  const expiresAt = Date.now() + Math.ceil(lifeMs)
  database.putSync(placeOf(key), { text, expiresAt })
  database.putSync(indexOf(expiresAt, key), key)
  grow(database, sizeOf(text))
  return 'done'
}

/** A text takes the room of the one that it replaces. */
function hasRoom(database: Database, key: string, text: string): boolean {
  const held = database.get(placeOf(key)) as Held | undefined
  return Number(database.get(SIZE) ?? 0) - (held ? sizeOf(held.text) : 0) + sizeOf(text) <= MOST_CHARACTERS
}

function remove(database: Database, key: string): void {
  const held = database.get(placeOf(key)) as Held | undefined
  if (!held) return
  database.removeSync(placeOf(key))
  database.removeSync(indexOf(held.expiresAt, key))
  grow(database, -sizeOf(held.text))
}

function grow(database: Database, by: number): void {
  database.putSync(SIZE, Number(database.get(SIZE) ?? 0) + by)
}
