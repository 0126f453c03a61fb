import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from 'jsonc-parser'
import { LineCounter, parseDocument } from 'yaml'
import { messageOf } from '../../../core/errors.ts'
import { type Place, placeInText } from '../../../core/problems.ts'
import { nodeAt } from '../../../core/yaml-nodes.ts'

export type Steps = readonly (string | number)[]

export interface ParsedFile {
  value: unknown
  /** Where the key at a path stands, or else the nearest above it. */
  locate(path: Steps): Place
}

export class Unreadable extends Error {
  constructor(
    readonly place: Place,
    message: string,
  ) {
    super(message)
  }
}

const MOST_ALIASES = 10_000

/** Reads JSON or YAML as leniently as other tools do: a key may be repeated, and JSON may have comments. It throws `Unreadable`. */
export function parseFile(name: string, text: string): ParsedFile {
  if (!/^\s*(\{|\/[/*])/.test(text)) return parseYaml(name, text)
  try {
    return parseJson(name, text)
  } catch (error) {
    if (name.endsWith('.json') || /^\s*\{\s*"/.test(text)) throw error
    return parseYaml(name, text)
  }
}

/** The YAML parser would take many times as long and as much memory. The tree of places is made only when one is needed. */
function parseJson(name: string, text: string): ParsedFile {
  const errors: ParseError[] = []
  let tree: Node | undefined
  let placeAt: ((offset: number) => Place) | undefined
  const treeOf = (): Node => {
    tree ??= parseTree(text, errors, { allowTrailingComma: true }) as Node
    return tree
  }
  function locate(path: Steps): Place {
    const node = findNodeAtLocation(treeOf(), [...path])
    if (!node) return locate(path.slice(0, -1))
    placeAt ??= placesIn(name, text)
    return placeAt(node.parent?.type === 'property' ? node.parent.offset : node.offset)
  }

  try {
    return { value: JSON.parse(text), locate }
  } catch {
    const top = treeOf()
    const [first] = errors
    if (!first) return { value: getNodeValue(top), locate }
    const what = printParseErrorCode(first.error).replace(/\B[A-Z]/g, ' $&')
    throw new Unreadable(placeInText(name, text, first.offset), `this is not valid JSON: ${what.toLowerCase()}`)
  }
}

function parseYaml(name: string, text: string): ParsedFile {
  const document = parseDocument(text, { merge: true, uniqueKeys: false, prettyErrors: false, logLevel: 'error' })
  const [slip] = document.errors.sort((a, b) => a.pos[0] - b.pos[0])
  if (slip) throw new Unreadable(placeInText(name, text, slip.pos[0]), `this is not valid YAML: ${slip.message}`)
  const placeAt = placesIn(name, text)
  try {
    const value: unknown = document.toJS({ maxAliasCount: MOST_ALIASES })
    // An alias inside its own anchor would make every later walk endless.
    JSON.stringify(value)
    return { value, locate: (path) => placeAt(nodeAt(document, path).key?.range?.[0] ?? 0) }
  } catch (error) {
    throw new Unreadable(placeAt(0), `this is not valid YAML: ${messageOf(error).split('\n')[0]}`)
  }
}

function placesIn(file: string, text: string): (offset: number) => Place {
  const lines = new LineCounter()
  lines.addNewLine(0)
  for (const { index } of text.matchAll(/\n/g)) lines.addNewLine(index + 1)
  return (offset) => {
    const { line, col } = lines.linePos(offset)
    return { file, line, column: col }
  }
}
