import protobuf from 'protobufjs'
import type { TextFile } from '../../core/files.ts'
import { type Place, placeInText } from '../../core/problems.ts'

const filesOfRoot = new WeakMap<protobuf.Root, Map<string, TextFile>>()

/** Adds a file's definitions to `root`, with their comments, and notes which file each came from. */
export function parseProto(file: TextFile, root: protobuf.Root): protobuf.IParserResult {
  filesOfRoot.set(root, (filesOfRoot.get(root) ?? new Map()).set(file.path, file))
  // protobufjs takes the file's name this way only.
  Object.assign(protobuf.parse, { filename: file.path })
  return protobuf.parse(file.text, root, { alternateCommentMode: true })
}

/** Where a message, an enum or an rpc is declared, if it came from a file. protobufjs keeps no lines, so this searches. */
export function placeOfDeclaration(declared: protobuf.ReflectionObject): Place | undefined {
  const file = filesOfRoot.get(declared.root)?.get(declared.filename ?? '')
  if (!file) return undefined
  const path: string[] = []
  for (let at: typeof declared | null = declared; at && isDeclared(at); at = at.parent) path.unshift(at.name)

  let offset = 0
  for (const name of path) {
    const declaration = new RegExp(`(?<=^[^/\\n]*)\\b(message|enum|service|rpc)\\s+${name}\\b`, 'gm')
    declaration.lastIndex = offset
    offset = declaration.exec(file.text)?.index ?? offset
  }
  return placeInText(file.name, file.text, offset)
}

function isDeclared(member: protobuf.ReflectionObject): boolean {
  return [protobuf.Type, protobuf.Enum, protobuf.Service, protobuf.Method].some((kind) => member instanceof kind)
}
