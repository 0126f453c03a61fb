import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { RootDatabase } from 'lmdb'
import { messageOf, WeftError } from '../core/errors.ts'
import { FORMAT, laterFormat, type RecordChanges, type Records } from './store.ts'

const FORMAT_KEY = 'format'

/** Records in LMDB. Its folder is made at the first write. */
export class LmdbRecords implements Records {
  #database: Promise<RootDatabase<unknown, string>> | undefined

  constructor(private readonly folder: string | undefined) {}

  async get(key: string): Promise<unknown> {
    return this.#exists() ? (await this.#open()).get(key) : undefined
  }

  async list(kind: string): Promise<Map<string, unknown>> {
    if (!this.#exists()) return new Map()
    const prefix = `${kind}/`
    const range = (await this.#open()).getRange({ start: prefix, end: `${prefix}\uffff` })
    return new Map(range.map(({ key, value }): [string, unknown] => [key.slice(prefix.length), value]))
  }

  /** The changes are on disk when it resolves. */
  async write(changes: RecordChanges, expected: RecordChanges = new Map()): Promise<boolean> {
    if (changes.size === 0) return true
    const database = await this.#open()
    try {
      return database.transactionSync(() => {
        if ([...expected].some(([key, value]) => JSON.stringify(database.get(key)) !== JSON.stringify(value)))
          return false
        database.putSync(FORMAT_KEY, FORMAT)
        for (const [key, value] of changes) {
          if (value === undefined) database.removeSync(key)
          else database.putSync(key, value)
        }
        return true
      })
    } catch (error) {
      throw unavailable('written', error)
    }
  }

  /** For what changes with every request. Those of one moment are written together, on another thread. */
  async put(key: string, value: unknown): Promise<void> {
    const database = await this.#open()
    await Promise.all([database.put(key, value), database.doesExist(FORMAT_KEY) || database.put(FORMAT_KEY, FORMAT)])
  }

  async removeBetween(start: string, end: string): Promise<void> {
    const database = await this.#open()
    await Promise.all([...database.getKeys({ start, end })].map((key) => database.remove(key)))
  }

  async close(): Promise<void> {
    const database = await this.#database?.catch(() => undefined)
    await database?.close()
  }

  #exists(): boolean {
    return this.#database !== undefined || (this.folder !== undefined && existsSync(join(this.folder, 'data.mdb')))
  }

  #open(): Promise<RootDatabase<unknown, string>> {
    this.#database ??= openDatabase(this.folder).catch((error: unknown) => {
      this.#database = undefined
      throw unavailable('opened', error)
    })
    return this.#database
  }
}

async function openDatabase(path: string | undefined): Promise<RootDatabase<unknown, string>> {
  if (path === undefined) throw new Error('a mock does not connect to Redis')
  // A published service may have a key in a header.
  if (mkdirSync(path, { recursive: true, mode: 0o700 })) writeFileSync(join(path, '.gitignore'), '*\n')
  const { open } = await import('lmdb')
  const database = open<unknown, string>({ path, noSubdir: false, encoding: 'json', overlappingSync: false })
  const format = database.get(FORMAT_KEY) ?? FORMAT
  if (format === FORMAT) return database
  await database.close()
  throw new Error(laterFormat(format))
}

function unavailable(verb: string, cause: unknown): WeftError {
  return new WeftError('STORE_UNAVAILABLE', `The store cannot be ${verb}: ${messageOf(cause)}.`, { cause })
}
