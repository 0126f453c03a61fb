import type { Place } from '../../core/problems.ts'
import type { ProtoSource } from './declarations.ts'

// protobufjs gives a line for a mistake of syntax. For any other, the names in its message lead to the place.

export interface Mistake {
  place: Place
  message: string
}

/** Where the parser's message about this file belongs. */
export function placeParseError(source: ProtoSource, message: string): Mistake {
  const [, text, line] = /^(.*) \(line (\d+)\)$/s.exec(message) ?? []
  if (text) return { place: { file: source.file.name, line: Number(line), column: 1 }, message: text }

  // Such as "duplicate id 1 in Type A" or "name 'a' is reserved in Enum B". The owner's name may be a partial one.
  const [, name, id] = /name '(\w+)'|id (-?\d+)/.exec(message) ?? []
  const [, owner = ''] = / in \w+ ([\w.]+)$/.exec(message) ?? []
  const owners = [...source.offsets].filter(([fullName]) => fullName === owner || fullName.endsWith(`.${owner}`))
  const start = owners[0]?.[1] ?? 0
  const culprit = name ? `(?<![\\w.])${inAnyCase(name)}(?=\\s*[={(])` : `(?<==\\s*)${id}\\b`
  const [first, second] = offsetsOf(new RegExp(culprit, 'g'), source, start)
  const offset = (message.startsWith('duplicate') ? second : undefined) ?? first ?? start
  return { place: source.placeAt(offset), message }
}

/** Where a name that leads nowhere is used. */
export function placeOfLinkError(sources: readonly ProtoSource[], message: string): Place | undefined {
  const [, name] = /(?:'|'extend |no such type: )([\w.]+)(?:'|$)/.exec(message) ?? []
  if (!name) return undefined
  const [, owner = ''] = / in Type ([\w.]+)$/.exec(message) ?? []
  const use = new RegExp(`(?<![\\w.])${name.replaceAll('.', '\\.')}(?![\\w.])(?!\\s*[=(])`, 'g')
  const declaring = sources.find(({ offsets }) => offsets.has(owner))
  for (const source of declaring ? [declaring] : sources) {
    const [offset] = offsetsOf(use, source, source.offsets.get(owner) ?? 0)
    if (offset !== undefined) return source.placeAt(offset)
  }
  return undefined
}

function offsetsOf(pattern: RegExp, { code }: ProtoSource, start: number): number[] {
  return [...code.matchAll(pattern)].map(({ index }) => index).filter((index) => index >= start)
}

/** The parser has turned `user_id` into `userId`. */
function inAnyCase(name: string): string {
  return name.replace(/(?<=.)[A-Z]/g, (letter) => `(?:${letter}|_${letter.toLowerCase()})`)
}
