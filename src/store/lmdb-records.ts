import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { RootDatabase } from 'lmdb'
import { messageOf, WeftError } from '../core/errors.ts'
import { FORMAT, laterFormat, type Range, type RecordChanges, type Records } from './store.ts'

export type Database = RootDatabase<unknown, string>

const FORMAT_KEY = 'format'

/** Records in LMDB. Its folder is made at the first write. Without one, it has a temporary file. */
export class LmdbRecords implements Records {
  #database: Promise<Database> | undefined

  constructor(private readonly folder: string | undefined) {}

  async get(key: string): Promise<unknown> {
    return this.#exists() ? (await this.#open()).get(key) : undefined
  }

  async list(kind: string, { offset, size }: Partial<Range> = {}): Promise<Map<string, unknown>> {
    if (!this.#exists()) return new Map()
    const prefix = `${kind}/`
    const range = (await this.#open()).getRange({ start: prefix, end: `${prefix}\uffff`, offset, limit: size })
    return new Map(range.map(({ key, value }): [string, unknown] => [key.slice(prefix.length), value]))
  }

  async write(changes: RecordChanges, expected: RecordChanges = new Map()): Promise<boolean> {
    if (changes.size === 0) return true
    return this.transact((database) => {
      const isAsExpected = ([key, value]: [string, unknown]): boolean =>
        JSON.stringify(database.get(key)) === JSON.stringify(value)
      if (![...expected].every(isAsExpected)) return false
      for (const [key, value] of changes) {
        if (value === undefined) database.removeSync(key)
        else database.putSync(key, value)
      }
      return true
    })
  }

  /** Runs `step` whole or not at all. Its changes are on disk when this resolves, and another thread has waited for that. */
  async transact<Value>(step: (database: Database) => Value): Promise<Value> {
    const database = await this.#open()
    try {
      return await database.childTransaction(() => {
        // A later release may have opened the same folder since this one did.
        const format = database.get(FORMAT_KEY)
        if (format === undefined) database.putSync(FORMAT_KEY, FORMAT)
        else if (format !== FORMAT) throw new Error(laterFormat(format))
        return step(database)
      })
    } catch (error) {
      return failWrite(error)
    }
  }

  async removeBetween(start: string, end: string): Promise<void> {
    const database = await this.#open()
    if (database.get(FORMAT_KEY) !== FORMAT) return
    await Promise.all([...database.getKeys({ start, end })].map((key) => database.remove(key))).catch(failWrite)
  }

  async close(): Promise<void> {
    const database = await this.#database?.catch(() => undefined)
    await database?.close()
  }

  #exists(): boolean {
    return this.#database !== undefined || (this.folder !== undefined && existsSync(join(this.folder, 'data.mdb')))
  }

  #open(): Promise<Database> {
    this.#database ??= openDatabase(this.folder).catch((error: unknown) => {
      this.#database = undefined
      throw unavailable('opened', error)
    })
    return this.#database
  }
}

async function openDatabase(path: string | undefined): Promise<Database> {
  // A published service may have a key in a header.
  if (path && mkdirSync(path, { recursive: true, mode: 0o700 })) writeFileSync(join(path, '.gitignore'), '*\n')
  const { open } = await import('lmdb')
  const database = open<unknown, string>({
    path,
    noSubdir: path === undefined,
    encoding: 'json',
    overlappingSync: false,
    // Such a batch has a promise that nobody is given, so a commit that fails would end the process.
    eventTurnBatching: false,
  })
  const format = database.get(FORMAT_KEY) ?? FORMAT
  if (format === FORMAT) return database
  await database.close()
  throw new Error(laterFormat(format))
}

/** lmdb gives the cause of a failed commit as a second promise, which must be caught, and may never settle. */
async function failWrite(error: unknown): Promise<never> {
  const { commitError } = error as { commitError?: Promise<never> }
  const cause: unknown = await Promise.race([commitError, undefined]).catch((reason: unknown) => reason)
  throw unavailable('written', cause ?? error)
}

function unavailable(verb: string, cause: unknown): WeftError {
  return new WeftError('STORE_UNAVAILABLE', `The store cannot be ${verb}: ${messageOf(cause)}.`, { cause })
}
