import { isFields } from '../../core/values.ts'
import {
  asLiteral,
  type Directive,
  type ImportedField,
  ImportedType,
  isList,
  isRequired,
  TemplateText,
  type TypeRef,
} from './model.ts'
import { isLegalName } from './names.ts'

// SDL for people to read and edit. graphql-js's printer would put a whole binding on one line.

const WIDTH = 120

type Writable = Pick<ImportedType, 'kind' | 'name' | 'description' | 'directives' | 'fields' | 'members'>

export function writeType({ kind, name, description, directives, fields, members }: Writable): string {
  const head = withDirectives(`${kind} ${name}`, directives, '')
  const body =
    kind === 'union'
      ? writeMembers(head, members)
      : ` {\n${fields.map((field) => writeField(field, '  ')).join('\n')}\n}`
  return writeDescription(description, '') + head + body
}

function writeMembers(head: string, members: readonly ImportedType[]): string {
  const names = members.map(({ name }) => name)
  const line = ` = ${names.join(' | ')}`
  return head.length + line.length <= WIDTH ? line : ` =${names.map((name) => `\n  | ${name}`).join('')}`
}

function writeField(field: ImportedField, indent: string): string {
  const { name, args = [], type, description, isDeprecated, directives = [] } = field
  const head = `${indent}${name}${writeArguments(args, indent)}${type ? `: ${writeRef(type)}` : ''}`
  const all = isDeprecated ? [...directives, { name: 'deprecated' }] : directives
  return writeDescription(description, indent) + withDirectives(head, all, indent)
}

function writeArguments(args: readonly ImportedField[], indent: string): string {
  if (args.length === 0) return ''
  const line = args.map((argument) => writeField(argument, '')).join(', ')
  if (line.length < WIDTH / 2 && !line.includes('\n')) return `(${line})`
  return `(\n${args.map((argument) => writeField(argument, `${indent}  `)).join('\n')}\n${indent})`
}

export function writeRef(type: TypeRef): string {
  if (isRequired(type)) return `${writeRef(type.required)}!`
  if (isList(type)) return `[${writeRef(type.list)}]`
  return typeof type === 'string' ? type : type.name
}

function withDirectives(head: string, directives: readonly Directive[], indent: string): string {
  const written = directives.map(({ name, args = {} }) => ({
    name,
    // An example is never read as a template.
    args: Object.entries(args).flatMap(([key, value]) =>
      value === undefined ? [] : `${key}: ${writeValue(value, name === 'example' ? String : asLiteral)}`,
    ),
  }))
  const lines = written.map(({ name, args }) => (args.length > 0 ? `@${name}(${args.join(', ')})` : `@${name}`))
  const inOneLine = [head, ...lines].join(' ')
  if (inOneLine.length - inOneLine.lastIndexOf('\n') <= WIDTH) return inOneLine

  const inner = `\n${indent}  `
  const broken = written.map(({ name, args }, at) => {
    const line = lines[at] as string
    const fits = inner.length + line.length <= WIDTH || args.length === 1
    return fits ? line : `@${name}(${args.map((argument) => `${inner}  ${argument}`).join('')}${inner})`
  })
  return [head, ...broken].join(inner)
}

/** A symbol is an enum value. An object with a key that GraphQL cannot spell becomes a list of `{ name, value }`. */
function writeValue(value: unknown, escapeText: (text: string) => string): string {
  const write = (item: unknown): string => writeValue(item, escapeText)
  if (typeof value === 'symbol') return value.description as string
  if (typeof value === 'string') return quote(escapeText(value))
  if (value instanceof TemplateText) return quote(value.source)
  if (value instanceof ImportedType) return quote(value.name)
  if (Array.isArray(value)) return `[${value.map(write).join(', ')}]`
  if (!isFields(value)) return JSON.stringify(value)

  const given = value instanceof Map ? [...value] : Object.entries(value)
  const entries = given
    .filter(([, item]) => item !== undefined)
    .map(([key, item]): [string, unknown] => [key instanceof ImportedType ? key.name : key, item])
  if (!entries.every(([key]) => isLegalName(key))) return write(entries.map(([name, item]) => ({ name, value: item })))
  return entries.length === 0 ? '{}' : `{ ${entries.map(([key, item]) => `${key}: ${write(item)}`).join(', ')} }`
}

function quote(text: string): string {
  return JSON.stringify(text.toWellFormed())
}

function writeDescription(description: string | undefined, indent: string): string {
  const text = description
    ?.replace(/\r\n?/g, '\n')
    .replace(/[^\P{Cc}\n\t]/gu, '')
    .toWellFormed()
    .trim()
  if (!text) return ''
  if (!text.includes('\n')) return `${indent}${quote(text)}\n`
  const lines = text.replaceAll('"""', '\\"""').split('\n')
  return `${indent}"""\n${lines.map((line) => `${indent}${line}`.trimEnd()).join('\n')}\n${indent}"""\n`
}
