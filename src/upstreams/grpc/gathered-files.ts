import { decodeFile, encodeFileSet, type FileDescriptor, type MessageDescriptor } from './descriptor-format.ts'
import type { Question } from './reflection-protocol.ts'

/** The files that a server has sent, and what is still to be asked of it. */
export class GatheredFiles {
  /** In bytes. */
  size = 0
  readonly #services: readonly string[]
  /** By their bytes, since servers send a file many times, and may give two files one name. */
  readonly #files = new Map<string, Uint8Array>()
  readonly #imports = new Set<string>()
  readonly #usedTypes = new Set<string>()
  /** The files and symbols that have come, or that have been asked for. */
  readonly #settledFiles = new Set<string>()
  readonly #settledSymbols = new Set<string>()

  constructor(services: readonly string[]) {
    this.#services = services
  }

  /**
   * Services first, then imports, and then the types that are still missing: a Go server may know a file under another
   * name than the one it is imported by.
   */
  get openQuestions(): Question[] {
    const symbols = (names: Iterable<string>): Question[] =>
      unsettled(names, this.#settledSymbols).map((symbol) => ({ symbol }))
    const files = unsettled(this.#imports, this.#settledFiles).map((file) => ({ file }))
    return [symbols(this.#services), files, symbols(this.#usedTypes)].find((open) => open.length > 0) ?? []
  }

  /** The same files give the same text, in whatever order they came. */
  get text(): string {
    return encodeFileSet([...this.#files.values()].sort(Buffer.compare))
  }

  markAsked(question: Question): void {
    if ('file' in question) this.#settledFiles.add(question.file)
    if ('symbol' in question) this.#settledSymbols.add(question.symbol)
  }

  add(bytes: Uint8Array): void {
    // A copy, so that the rest of a large answer can be let go of.
    const copy = Buffer.from(bytes)
    const key = copy.toString('latin1')
    if (this.#files.has(key)) return
    this.#index(decodeFile(copy))
    this.#files.set(key, copy)
    this.size += copy.length
  }

  #index(file: FileDescriptor): void {
    const prefix = file.package ? `${file.package}.` : ''
    this.#settledFiles.add(file.name ?? '')
    for (const name of file.dependency ?? []) this.#imports.add(name)
    for (const { name, method = [] } of file.service ?? []) {
      this.#settledSymbols.add(prefix + name)
      for (const { inputType, outputType } of method) this.#use(inputType, outputType)
    }
    this.#indexScope(prefix, { name: '', nestedType: file.messageType, enumType: file.enumType })
  }

  #indexScope(prefix: string, { field = [], nestedType = [], enumType = [] }: MessageDescriptor): void {
    for (const { typeName } of field) this.#use(typeName)
    for (const { name } of [...nestedType, ...enumType]) this.#settledSymbols.add(prefix + name)
    for (const message of nestedType) this.#indexScope(`${prefix}${message.name}.`, message)
  }

  /** Only grpc-js writes names without the leading dot, and it sends their files unasked. */
  #use(...typeNames: (string | undefined)[]): void {
    for (const name of typeNames) if (name?.startsWith('.')) this.#usedTypes.add(name.slice(1))
  }
}

function unsettled(names: Iterable<string>, settled: ReadonlySet<string>): string[] {
  return [...names].filter((name) => !settled.has(name)).sort()
}
