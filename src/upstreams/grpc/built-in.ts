import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import protobuf from 'protobufjs'

// Google's common proto files. They come from the disk even for a published service, which can read nothing else there.

const require = createRequire(import.meta.url)
const PROTOBUFJS = dirname(require.resolve('protobufjs/package.json'))
const GOOGLE_APIS = join(dirname(require.resolve('google-gax')), '../protos')

/** The first that has a file gives it. The `descriptor.proto` of protobufjs knows the same editions as its parser. */
const foldersFor = (name: string): string[] =>
  name.startsWith('google/protobuf/') ? [PROTOBUFJS, GOOGLE_APIS] : [GOOGLE_APIS]

const GOOGLE_FILE = /^google(\/\w+)+\.proto$/

/** These only steer the code generators, and neither package has them all. Nothing in them is needed. */
const GENERATOR_FEATURES = /^google\/protobuf\/(go|java|c_sharp)_features\.proto$/

/** The files of the types that have a JSON form of their own, and of `Empty`. protobufjs has them ready parsed. */
export const WELL_KNOWN_FILES = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers'].map(
  (name) => `google/protobuf/${name}.proto`,
)

interface BuiltInFile {
  package: string
  imports: string[]
  definitions: Record<string, protobuf.AnyNestedObject>
}

const parsedFiles = new Map<string, BuiltInFile>()

export function isBuiltIn(name: string): boolean {
  return WELL_KNOWN_FILES.includes(name) || GENERATOR_FEATURES.test(name) || pathOf(name) !== undefined
}

/** Adds what these files and their imports define. What `root` has already stays, so a user's own copy cannot clash. */
export function addBuiltIn(root: protobuf.Root, names: Iterable<string>): void {
  const wanted = new Set(names)
  for (const name of wanted) {
    if (GENERATOR_FEATURES.test(name)) continue
    const file = parsedFiles.get(name) ?? parseFile(name)
    parsedFiles.set(name, file)
    const namespace = root.define(file.package)
    for (const [member, definition] of Object.entries(file.definitions)) {
      if (!namespace.get(member)) namespace.addJSON({ [member]: definition })
    }
    for (const imported of file.imports) wanted.add(imported)
  }
}

function pathOf(name: string): string | undefined {
  if (!GOOGLE_FILE.test(name)) return undefined
  return foldersFor(name)
    .map((folder) => join(folder, name))
    .find(existsSync)
}

function parseFile(name: string): BuiltInFile {
  const wellKnown = protobuf.common.get(name)
  const parsed = wellKnown
    ? { root: protobuf.Root.fromJSON(wellKnown), package: 'google.protobuf', imports: [] }
    : protobuf.parse(readFileSync(pathOf(name) as string, 'utf8'), { alternateCommentMode: true })
  const { root, package: packageName = '', imports = [] } = parsed
  const { nested = {} } = root.define(packageName).toJSON({ keepComments: true })
  return { package: packageName, imports, definitions: nested }
}
