import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { RootDatabase } from 'lmdb'
import { messageOf, WeftError } from '../core/errors.ts'

/** Raise it with any change that an older release would misread, and migrate what older ones wrote. */
const FORMAT = 1
const FORMAT_KEY = 'format'

/** What must survive a restart, as JSON by key, in LMDB. Its folder is made at the first write. */
export class Records {
  readonly folder: string
  #database: Promise<RootDatabase<unknown, string>> | undefined

  constructor(folder: string) {
    this.folder = folder
  }

  async get(key: string): Promise<unknown> {
    return this.#exists() ? (await this.#open()).get(key) : undefined
  }

  /** Every record whose key starts with `prefix`, by the rest of its key. */
  async list(prefix: string): Promise<Map<string, unknown>> {
    if (!this.#exists()) return new Map()
    const range = (await this.#open()).getRange({ start: prefix, end: `${prefix}\uffff` })
    return new Map(range.map(({ key, value }): [string, unknown] => [key.slice(prefix.length), value]))
  }

  /** Makes all changes or none, and has them on disk when it resolves. `undefined` removes a record. */
  async write(changes: ReadonlyMap<string, unknown>): Promise<void> {
    if (changes.size === 0) return
    const database = await this.#open()
    try {
      database.transactionSync(() => {
        database.putSync(FORMAT_KEY, FORMAT)
        for (const [key, value] of changes) {
          if (value === undefined) database.removeSync(key)
          else database.putSync(key, value)
        }
      })
    } catch (error) {
      throw unavailable('written', error)
    }
  }

  async close(): Promise<void> {
    const database = await this.#database?.catch(() => undefined)
    await database?.close()
  }

  #exists(): boolean {
    return this.#database !== undefined || existsSync(join(this.folder, 'data.mdb'))
  }

  #open(): Promise<RootDatabase<unknown, string>> {
    this.#database ??= openDatabase(this.folder).catch((error: unknown) => {
      this.#database = undefined
      throw unavailable('opened', error)
    })
    return this.#database
  }
}

async function openDatabase(path: string): Promise<RootDatabase<unknown, string>> {
  // A published service may have a key in a header.
  if (mkdirSync(path, { recursive: true, mode: 0o700 })) writeFileSync(join(path, '.gitignore'), '*\n')
  const { open } = await import('lmdb')
  const database = open<unknown, string>({ path, noSubdir: false, encoding: 'json', overlappingSync: false })
  const format = database.get(FORMAT_KEY) ?? FORMAT
  if (format === FORMAT) return database
  await database.close()
  throw new Error(`it has format ${format}, from a later release of Weft; this one reads format ${FORMAT}`)
}

function unavailable(verb: string, cause: unknown): WeftError {
  return new WeftError('STORE_UNAVAILABLE', `The store cannot be ${verb}: ${messageOf(cause)}.`, { cause })
}
