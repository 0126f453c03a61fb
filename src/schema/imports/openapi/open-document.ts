import { dirname, posix } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { readTextFile } from '../../../core/files.ts'
import { Site } from '../../../core/options/site.ts'
import { Problems } from '../../../core/problems.ts'
import { isFields } from '../../../core/values.ts'
import type { FetchedDocument } from './fetch-document.ts'
import { type ParsedFile, parseFile, Unreadable } from './parse-file.ts'
import { decoded, Spot } from './spot.ts'

/** Gives the text at a URL, or throws an error that says why not: `Unreadable` if the file is there. */
type Read = (url: URL) => { name: string; text: string }

const WEB_PAGE = /^\s*<(!--|!doctype\s+html|html|head|body)/i

/** The top of an OpenAPI document in a file. It reads the files that it refers to, and calls nobody. */
export function openFile(path: string, site: Site): Spot | undefined {
  if (!readTextFile(path, site)) return undefined
  return openDocument(pathToFileURL(path), site, (url) => {
    if (url.protocol !== 'file:') throw new Error('a document in a file is read with no call; save that one beside it')
    const [problems, other] = [new Problems(), fileURLToPath(url)]
    const file = readTextFile(other, new Site({ ...site.loading, problems }, () => site.place))
    if (file) return file
    const [problem] = problems.all
    const isInFile = problem?.file === site.loading.files.nameOf(other)
    throw isInFile ? new Unreadable(problem, problem.message) : new Error(problem?.message)
  })
}

/** The top of a document that was fetched. It can reach nothing but what was fetched with it, and so no local file. */
export function openFetched(fetched: string, site: Site): Spot | undefined {
  const { main, files } = JSON.parse(fetched) as FetchedDocument
  return openDocument(new URL(main), site, ({ href, origin, pathname }) => {
    if (origin !== new URL(main).origin) throw new Error('a fetched document can refer only to its own server')
    const text = files[href]
    if (text === undefined) throw new Error('the server does not have it')
    return { name: origin + pathname, text }
  })
}

function openDocument(main: URL, site: Site, read: Read): Spot | undefined {
  const tops = new Map<string, Spot | Error>()
  function parse(url: URL): Spot {
    const { name, text } = read(url)
    const id = url.href === main.href ? '' : decoded(posix.relative(dirname(main.pathname), url.pathname)) + url.search
    const file = {
      ...parsePart(name, text),
      id,
      open: (relative: string) => open(relative ? new URL(relative, url) : url),
    }
    return new Spot(file.value, file)
  }
  function open(url: URL): Spot {
    try {
      if (!tops.has(url.href)) tops.set(url.href, parse(url))
    } catch (error) {
      // A document may name a file that was never handed out with it. But one that is there and broken is a mistake.
      if (error instanceof Unreadable) site.problems.error(error.place, error.message)
      tops.set(url.href, error as Error)
    }
    const top = tops.get(url.href)
    if (top instanceof Spot) return top
    throw top
  }

  try {
    const top = parse(main)
    tops.set(main.href, top)
    checkVersion(top)
    return top
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error
    site.problems.error(error.place, error.message)
    return undefined
  }
}

function parsePart(name: string, text: string): ParsedFile {
  const start = { file: name, line: 1, column: 1 }
  if (text.trim() === '') throw new Unreadable(start, 'this file is empty')
  if (WEB_PAGE.test(text)) {
    const advice = 'if it is Swagger UI or the like, give the JSON or YAML that it loads, such as /openapi.json'
    throw new Unreadable(start, `this is an HTML page, and no OpenAPI document; ${advice}`)
  }
  return parseFile(name, text)
}

function checkVersion(top: Spot): void {
  const key = ['openapi', 'swagger'].find((name) => isFields(top.value) && top.get(name) !== undefined)
  if (!key) throw new Unreadable(top.place, 'this is no OpenAPI document: it has neither "openapi" nor "swagger"')
  if (!/^[23](\.|$)/.test(String(top.get(key)))) {
    throw new Unreadable(top.at(key).place, `Weft reads OpenAPI 2 and 3, and this is ${JSON.stringify(top.get(key))}`)
  }
}
