import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import protobuf from 'protobufjs'
import { DiskSnapshot } from '../../core/disk-snapshot.ts'
import { messageOf } from '../../core/errors.ts'
import { findFiles, readTextFile, type TextFile } from '../../core/files.ts'
import { Site } from '../../core/options/site.ts'
import { type Place, placeInText } from '../../core/problems.ts'
import { parseProto } from './declarations.ts'
import { Rpc } from './rpc.ts'

/** protobufjs ships `google/api/annotations.proto`, `descriptor.proto` and a few more. */
const BUNDLED = dirname(createRequire(import.meta.url).resolve('protobufjs/package.json'))
const GOOGLE_FILE = /^google(\/\w+)+\.proto$/

/** The rpcs in proto files and their imports. Each upstream has its own definitions, so equal names cannot clash. */
export function loadRpcs(
  proto: { files: string[]; include: string[] },
  site: Site,
): { rpcs: Map<string, Rpc>; sources: string[] } | undefined {
  const paths = proto.files.flatMap((pattern, index) => findFiles(pattern, site.at('files', index)))
  const folders = [...proto.include.map((folder) => site.resolve(folder)), ...paths.map(dirname), site.resolve('.')]
  const reader = new ProtoReader(folders, site)
  for (const path of paths) reader.read(path)
  if (paths.length === 0 || !reader.resolve()) return undefined
  pinFullNames(reader.root)
  const rpcs = new Map(rpcsIn(reader.root).map((rpc) => [rpc.name, rpc]))
  return { rpcs, sources: reader.files.map(({ text }) => text) }
}

/** protobufjs works a full name out afresh at each use, and its JSON mapping uses one for every message and list item. */
function pinFullNames(member: protobuf.ReflectionObject): void {
  Object.defineProperty(member, 'fullName', { value: member.fullName })
  if (member instanceof protobuf.Namespace) member.nestedArray.forEach(pinFullNames)
  if (member instanceof protobuf.Type) member.fieldsArray.forEach(pinFullNames)
}

function rpcsIn(namespace: protobuf.NamespaceBase): Rpc[] {
  return namespace.nestedArray.flatMap((member) => {
    if (member instanceof protobuf.Service) return member.methodsArray.map((method) => new Rpc(method))
    return member instanceof protobuf.Namespace ? rpcsIn(member) : []
  })
}

/** Follows imports itself, because protobufjs reads only plain UTF-8, and does not say which import it missed. */
class ProtoReader {
  readonly root = new protobuf.Root()
  readonly files: TextFile[] = []
  readonly #seen = new Set<string>()
  #isWhole = true

  constructor(
    private readonly folders: readonly string[],
    private readonly site: Site,
  ) {}

  read(path: string, site: Site = this.site): void {
    if (this.#seen.has(path)) return
    this.#seen.add(path)
    const file = readTextFile(path, site)
    if (!file) {
      this.#isWhole = false
      return
    }
    this.files.push(file)
    try {
      const { imports = [], weakImports = [] } = parseProto(file, this.root)
      for (const name of [...imports, ...weakImports]) this.#import(name, file)
    } catch (error) {
      const [, message = '', line = 1] = /^(.*?)(?: \(line (\d+)\))?$/s.exec(messageOf(error)) ?? []
      this.#fail({ file: file.name, line: Number(line), column: 1 }, message)
    }
  }

  /** Links every name to its definition, and tells whether all went well. */
  resolve(): boolean {
    try {
      if (this.#isWhole) this.root.resolveAll()
    } catch (error) {
      const [, name] = /'([\w.]+)'/.exec(messageOf(error)) ?? []
      const use = new RegExp(`(?<![\\w.])${name?.replaceAll('.', '\\.')}(?![\\w.])`)
      const file = this.files.find(({ text }) => name && use.test(text))
      this.#fail(file ? placeInText(file.name, file.text, file.text.search(use)) : this.site.place, messageOf(error))
    }
    return this.#isWhole
  }

  #import(name: string, from: TextFile): void {
    const wellKnown = protobuf.common.get(name)
    if (wellKnown?.nested) {
      if (!this.#seen.has(name)) this.root.addJSON(wellKnown.nested)
      this.#seen.add(name)
      return
    }
    const { loading } = this.site
    const path = [...this.folders, dirname(from.path)]
      .map((folder) => resolve(join(folder, name)))
      .find((candidate) => loading.files.exists(candidate))
    // These come from the disk even for a published service, which can read nothing else there.
    const bundled = new Site({ ...loading, files: new DiskSnapshot() }, () => this.site.place)
    const isBundled = GOOGLE_FILE.test(name) && bundled.loading.files.exists(join(BUNDLED, name))
    if (path) this.read(path)
    else if (isBundled) this.read(join(BUNDLED, name), bundled)
    else {
      const place = placeInText(from.name, from.text, from.text.indexOf(name))
      this.#fail(place, `cannot find the import "${name}"; add its folder to "include" under "proto"`)
    }
  }

  #fail(place: Place, message: string): void {
    this.#isWhole = false
    this.site.problems.error(place, message)
  }
}
