import DataLoader from 'dataloader'
import { stringifyJson } from '../core/json.ts'
import { Outcome } from '../core/outcome.ts'
import type { Selector } from '../core/selector.ts'
import { isFields, isMissing, property, toText } from '../core/values.ts'

export type Rows = readonly unknown[]

export const NO_ROWS: Rows = Object.freeze([])

/** A key that has been asked for, and the outcome of its rows. */
export class Wanted extends Outcome<Rows> {
  readonly key: unknown
  readonly id: string
  /** The step of a join plan that last began to wait for it. */
  awaitedBy: unknown

  constructor(key: unknown, id: string) {
    super()
    this.key = key
    this.id = id
  }
}

/** Collects the keys that are asked for at about the same time, fetches each once, and remembers its rows. */
export class KeyedJoin {
  readonly #known = new Map<string, Wanted>()
  readonly #loader: DataLoader<Wanted[], Wanted[]>
  #collected: Wanted[] = []

  /** `fetch` must settle each key. It does so one by one, so that a key from the cache need not wait for a call. */
  constructor(fetch: (wanted: readonly Wanted[]) => void) {
    // DataLoader tells when a batch is complete. It gets all keys as one load, since each load costs a promise. Its own
    // cache would make a known key wait for the batch that is being collected.
    const dispatch = async (loads: readonly Wanted[][]): Promise<readonly Wanted[][]> => {
      this.#collected = []
      for (const wanted of loads) fetch(wanted)
      return loads
    }
    this.#loader = new DataLoader(dispatch, { cache: false })
  }

  rowsOf(key: unknown): Outcome<Rows> {
    const id = idOf(key)
    let wanted = this.#known.get(id)
    if (!wanted) {
      wanted = new Wanted(key, id)
      this.#known.set(id, wanted)
      if (this.#collected.push(wanted) === 1) void this.#loader.load(this.#collected)
    }
    return wanted
  }
}

/** Equal keys have equal ids. `1` equals `"1"`, and the order of an object's properties does not count. */
export function idOf(key: unknown): string {
  if (typeof key === 'string') return key
  if (!isFields(key)) return toText(key)
  const names = Object.keys(key).sort()
  return stringifyJson(names.map((name) => [name, toText(key[name])]))
}

/**
 * Sorts rows under their keys' ids: by `match`, or for keys that are objects, by those keys' own property names. A row
 * without a key belongs to nobody.
 */
export function pairRows(rows: Rows, match: Selector, sampleKey: unknown): Map<string, unknown[]> {
  const names = isFields(sampleKey) ? Object.keys(sampleKey) : undefined
  const paired = new Map<string, unknown[]>()
  for (const row of rows) {
    const key = names ? pick(row, names) : match.select(row)
    if (isMissing(key)) continue
    const id = idOf(key)
    const others = paired.get(id)
    if (others) others.push(row)
    else paired.set(id, [row])
  }
  return paired
}

function pick(row: unknown, names: readonly string[]): unknown {
  const entries = names.map((name) => [name, property(row, name)])
  return entries.some(([, value]) => isMissing(value)) ? undefined : Object.fromEntries(entries)
}
