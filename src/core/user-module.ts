import { createRequire } from 'node:module'
import { messageOf } from './errors.ts'
import type { FileSystem } from './file-system.ts'
import { readTextFile, type TextFile } from './files.ts'
import type { Site } from './options/site.ts'
import type { Place } from './problems.ts'
import { property } from './values.ts'

export interface UserModule {
  file: TextFile
  /** The module's default export. */
  value: unknown
}

/** Loads a TypeScript or JavaScript file afresh. A failure is reported, at its line where that is known. */
export async function importUserModule(path: string, site: Site): Promise<UserModule | undefined> {
  const file = readTextFile(site.resolve(path), site)
  if (!file) return undefined
  try {
    const { files } = site.loading
    const exports = await files.module(file.path, () => evaluate(file, files))
    const isEsModule = property(exports, '__esModule') === true
    const value = isEsModule ? property(exports, 'default') : exports
    if (value !== undefined) return { file, value }
    site.problems.error({ file: file.name, line: 1, column: 1 }, 'this module needs a default export')
    return undefined
  } catch (error) {
    const [summary] = messageOf(error).split('\n')
    site.problems.error(placeOfFailure(error, file), `cannot load this module: ${summary?.trim()}`)
    return undefined
  }
}

async function evaluate({ path, text }: TextFile, files: FileSystem): Promise<unknown> {
  const { createJiti } = await import('jiti')
  const jiti = createJiti(path, { moduleCache: false, interopDefault: false, alias: ownPackages() })
  const cache = {}
  try {
    return await jiti.evalModule(text, { filename: path, async: true, forceTranspile: true, cache })
  } finally {
    // Asking for the files that it imported has them watched too.
    for (const imported of Object.keys(cache)) files.exists(imported)
  }
}

/** A second copy of graphql would make types and errors that the first does not recognise. */
function ownPackages(): Record<string, string> {
  return {
    graphql: createRequire(import.meta.url)
      .resolve('graphql/package.json')
      .replace(/.package\.json$/, ''),
  }
}

function placeOfFailure(error: unknown, file: TextFile): Place {
  const [, afterPath = ''] = String(property(error, 'stack')).split(`${file.path}:`)
  const [, line = 1, column = 1] = /^(\d+):(\d+)/.exec(afterPath) ?? []
  // A column in code that the compiler added lies past the end of the line.
  const isInLine = Number(column) <= (file.text.split('\n')[Number(line) - 1]?.length ?? 0)
  return { file: file.name, line: Number(line), column: isInLine ? Math.max(Number(column), 1) : 1 }
}
