import type { Stats } from 'node:fs'
import { realpath, stat } from 'node:fs/promises'
import { isAbsolute, join, relative, sep } from 'node:path'

export const INDEX = 'index.html'
const MEANS_ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'EACCES'])

export interface StaticFile {
  /** As it was asked for, which tells its type. */
  name: string
  /** With no symbolic link in it. */
  path: string
  stats: Stats
}

/** The names in a request's path, or `undefined` where one is hidden or is more than a name. */
export function namesIn(path: string): string[] | undefined {
  try {
    const names = path.split('/').filter(Boolean).map(decodeURIComponent)
    return names.some((name) => isHidden(name) || /[/\\\0]/.test(name)) ? undefined : names
  } catch {
    return undefined
  }
}

function isHidden(name: string): boolean {
  return name.startsWith('.') && name !== '.well-known'
}

/** The file of these names, or a folder's index. A link is followed only to what could be asked for by its own name. */
export async function findFile(folder: string, names: readonly string[]): Promise<StaticFile | undefined> {
  const name = join(folder, ...names)
  try {
    // A release may swap the folder itself by a link.
    const [root, path] = await Promise.all([realpath(folder), realpath(name)])
    const within = relative(root, path)
    if (isAbsolute(within) || within.split(sep).some(isHidden)) return undefined
    const stats = await stat(path)
    if (stats.isDirectory() && names.at(-1) !== INDEX) return await findFile(folder, [...names, INDEX])
    return stats.isFile() ? { name, path, stats } : undefined
  } catch (error) {
    if (MEANS_ABSENT.has(String((error as NodeJS.ErrnoException).code))) return undefined
    throw error
  }
}
