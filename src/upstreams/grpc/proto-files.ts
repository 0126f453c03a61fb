import { dirname, join, resolve, sep } from 'node:path'
import protobuf from 'protobufjs'
import { messageOf } from '../../core/errors.ts'
import { findFiles, readTextFile } from '../../core/files.ts'
import type { Site } from '../../core/options/site.ts'
import type { Place } from '../../core/problems.ts'
import { addBuiltIn, isBuiltIn, WELL_KNOWN_FILES } from './built-in.ts'
import { ProtoSource, parseProto } from './declarations.ts'
import { linkRpcs, membersOf } from './definitions.ts'
import { placeOfLinkError, placeParseError } from './proto-mistakes.ts'
import type { Rpc } from './rpc.ts'

/** The rpcs in proto files and their imports. Each upstream has its own definitions, so equal names cannot clash. */
export function loadRpcs(
  proto: { files: string[]; include: string[] },
  site: Site,
): { rpcs: Map<string, Rpc>; sources: string[] } | undefined {
  const paths = proto.files.flatMap((pattern, index) => findFiles(pattern, site.at('files', index)))
  const folders = [...proto.include.map((folder) => site.resolve(folder)), ...paths.map(dirname), site.resolve('.')]
  const reader = new ProtoReader(folders, site)
  for (const path of paths) reader.read(path)
  const rpcs = paths.length > 0 ? reader.link() : undefined
  return rpcs && { rpcs, sources: reader.sources.map(({ file }) => file.text) }
}

/** Follows imports itself, because protobufjs reads only plain UTF-8, and does not say which import it missed. */
class ProtoReader {
  readonly sources: ProtoSource[] = []
  readonly #root = new protobuf.Root()
  readonly #seen = new Set<string>()
  readonly #builtIn = new Set<string>()
  #isWhole = true

  constructor(
    private readonly folders: readonly string[],
    private readonly site: Site,
  ) {}

  read(path: string): void {
    const identity = googleNameOf(path) ?? path
    if (this.#seen.has(identity)) return
    this.#seen.add(identity)
    const file = readTextFile(path, this.site)
    if (!file) {
      this.#isWhole = false
      return
    }
    const source = new ProtoSource(file)
    this.sources.push(source)
    for (const name of this.#parse(source)) this.#import(name, source)
  }

  /** It gives `undefined` where a problem has been reported. */
  link(): Map<string, Rpc> | undefined {
    if (!this.#isWhole) return undefined
    try {
      restoreLongDefaults(this.#root, this.sources)
      addBuiltIn(this.#root, this.#builtIn)
      return linkRpcs(this.#root)
    } catch (error) {
      this.#fail(placeOfLinkError(this.sources, messageOf(error)) ?? this.site.place, messageOf(error))
      return undefined
    }
  }

  /** Gives the names of the file's imports. */
  #parse(source: ProtoSource): string[] {
    try {
      const { imports = [], weakImports = [] } = parseProto(source, this.#root)
      return [...imports, ...weakImports]
    } catch (error) {
      const { place, message } = placeParseError(source, messageOf(error))
      this.#fail(place, message)
      return []
    }
  }

  #import(name: string, from: ProtoSource): void {
    const folders = WELL_KNOWN_FILES.includes(name) ? [] : [...this.folders, dirname(from.file.path)]
    const path = folders
      .map((folder) => resolve(join(folder, name)))
      .find((candidate) => this.site.loading.files.exists(candidate))
    if (path) this.read(path)
    else if (isBuiltIn(name)) this.#builtIn.add(name)
    else {
      const place = from.placeAt(offsetOfImport(name, from))
      this.#fail(place, `cannot find the import "${name}"; add its folder to "include" under "proto"`)
    }
  }

  #fail(place: Place, message: string): void {
    this.#isWhole = false
    this.site.problems.error(place, message)
  }
}

/** Several of a user's folders may each have a copy of one of Google's files. */
function googleNameOf(path: string): string | undefined {
  const name = path.slice(path.lastIndexOf(`${sep}google${sep}`) + 1).replaceAll(sep, '/')
  return isBuiltIn(name) ? name : undefined
}

function offsetOfImport(name: string, { code, file }: ProtoSource): number {
  const statements = [...code.matchAll(/\bimport\b[^;]*/g)]
  const statement = statements.find(({ 0: text, index }) => file.text.slice(index, index + text.length).includes(name))
  return file.text.indexOf(name, statement?.index)
}

/** The parser reads `[default = 9007199254740993]` as a number, which loses a digit. */
function restoreLongDefaults(root: protobuf.Root, sources: readonly ProtoSource[]): void {
  for (const field of membersOf(root)) {
    const rounded: unknown = field.options?.default
    if (!(field instanceof protobuf.Field && field.long) || typeof rounded !== 'number') continue
    if (Number.isSafeInteger(rounded)) continue
    const declaration = new RegExp(`=\\s*${field.id}\\s*\\[[^\\]]*\\bdefault\\s*=\\s*(-?\\d+)`, 'g')
    const written = sources.flatMap(({ code }) => [...code.matchAll(declaration)].map(([, digits]) => digits))
    field.setOption('default', written.find((digits) => Number(digits) === rounded) ?? rounded)
  }
}
