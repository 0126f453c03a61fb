import { isUtf8 } from 'node:buffer'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { basename, dirname, relative, resolve } from 'node:path'
import { TextDecoder } from 'node:util'
import type * as Glob from 'tinyglobby'
import { markedEncoding } from './content.ts'
import { messageOf } from './errors.ts'
import { lazily } from './lazy.ts'
import { nearestName } from './nearest.ts'
import { type Site, UNSET } from './options/site.ts'
import { placeInText } from './problems.ts'

const glob = lazily<typeof Glob>('tinyglobby')

export interface TextFile {
  path: string
  /** The path as problems show it. */
  name: string
  /** Without a byte-order mark, and with `\n` for every line end. */
  text: string
}

/** Reads a file as people save it. `site` is where the file was named, and is told when it cannot be read. */
export function readTextFile(path: string, site: Site): TextFile | undefined {
  if (path.endsWith(UNSET)) return undefined
  const name = displayName(path)
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    site.error(`cannot read ${name}: ${whyUnreadable(path, error)}`)
    return undefined
  }

  const encoding = markedEncoding(bytes) ?? unmarkedEncoding(bytes)
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n')
  const isUnreadable = encoding === 'utf-8' ? !isUtf8(bytes) : text.includes('\0')
  if (isUnreadable) {
    const place = placeInText(name, text, text.indexOf('\ufffd'))
    site.problems.error(place, 'this file is neither UTF-8 nor UTF-16; save it as UTF-8')
    return undefined
  }
  return { path, name, text }
}

/** The files that a path or glob names, in a fixed order. Naming none is a mistake. */
export function findFiles(pattern: string, site: Site): string[] {
  if (pattern === UNSET) return []
  const path = site.resolve(pattern)
  if (existsSync(path) || !glob().isDynamicPattern(pattern)) return [path]
  const found = glob().globSync(pattern, { cwd: site.resolve('.'), absolute: true, ignore: ['**/node_modules/**'] })
  if (found.length === 0) site.error(`no file matches ${pattern}`)
  return found.map((file) => resolve(file)).sort()
}

export function displayName(path: string): string {
  const fromHere = relative(process.cwd(), path)
  return fromHere.startsWith('..') ? path : fromHere || '.'
}

/** Every format that Weft reads starts with an ASCII character, which in UTF-16 has a zero byte beside it. */
function unmarkedEncoding(bytes: Buffer): string {
  if (bytes[0] === 0) return 'utf-16be'
  return bytes[1] === 0 ? 'utf-16le' : 'utf-8'
}

function whyUnreadable(path: string, error: unknown): string {
  const { code } = error as NodeJS.ErrnoException
  if (code === 'EISDIR') return 'it is a folder'
  if (code === 'ENAMETOOLONG' || code === 'ENOTDIR') return 'this is not the path of a file'
  if (code !== 'ENOENT') return messageOf(error)
  const folder = dirname(path)
  const neighbours = existsSync(folder) ? readdirSync(folder) : []
  const nearest = nearestName(basename(path), neighbours)
  return nearest ? `no such file; did you mean "${nearest}"?` : 'no such file'
}
