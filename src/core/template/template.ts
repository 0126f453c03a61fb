import { unknownName } from '../nearest.ts'

export const REQUEST_SCOPES = ['params', 'query', 'headers', 'body', 'request', 'auth'] as const
const SCOPES = ['args', 'parent', 'keys', 'key', 'reply', ...REQUEST_SCOPES] as const
const REQUEST_PARTS = ['id', 'ip', 'host', 'path', 'method']

export type ScopeName = (typeof SCOPES)[number]

/** One `${scope.path}`. */
export interface Reference {
  scope: ScopeName
  path: string[]
  /** As it was written. */
  source: string
}

/** A parsed string with `${…}` in it. Environment variables are already text here, and are never read as templates. */
export class Template {
  readonly parts: (string | Reference)[] = []
  /** The environment variables that it names, and that are not set. */
  readonly unsetVariables: string[] = []
  /** What it took from the environment. Any of it may be a secret. */
  readonly secrets: string[] = []

  /** A template that is nothing but this text. */
  static of(text: string): Template {
    const template = new Template()
    template.append(text)
    return template
  }

  get references(): Reference[] {
    return this.parts.filter((part) => typeof part !== 'string')
  }

  /** The whole text, where nothing is left to look up. */
  get text(): string | undefined {
    return this.references.length === 0 ? this.parts.join('') : undefined
  }

  /** Splits at a character of the text around the references. */
  split(separator: string): Template[] {
    const pieces = [new Template()]
    for (const part of this.parts) {
      const [first = part, ...others] = typeof part === 'string' ? part.split(separator) : []
      pieces.at(-1)?.append(first)
      pieces.push(...others.map(Template.of))
    }
    return pieces
  }

  append(part: string | Reference): void {
    const last = this.parts.at(-1)
    if (typeof part === 'string' && typeof last === 'string') this.parts[this.parts.length - 1] = last + part
    else if (part !== '') this.parts.push(part)
  }
}

/** `$${` is how a literal `${` is written. */
const PLACEHOLDER = /\$\$\{|\$\{([^}]*)(\}?)/g
const VARIABLE = /^env\.(\w+)(?::-(.*))?$/s
const REFERENCE = /^(\w+)((?:\.[^\s.[\]"'{$]+|\[\d+\]|\["[^"]*"\]|\['[^']*'\])*)$/
const STEP = /\.([^.[]+)|\[(\d+)\]|\["([^"]*)"\]|\['([^']*)'\]/g

/** Throws an error whose message says what is wrong with `source`. */
export function parseTemplate(source: string, env: NodeJS.ProcessEnv = process.env): Template {
  const template = new Template()
  let end = 0
  for (const match of source.matchAll(PLACEHOLDER)) {
    const [whole, inside, closing] = match
    template.append(source.slice(end, match.index))
    end = match.index + whole.length
    if (inside === undefined) template.append('${')
    else if (!closing) throw new Error('a template is not closed with "}"; write $${ for a literal ${')
    else if (/^\s*env\b/.test(inside)) template.append(readVariable(inside.trim(), env, template))
    else template.append(parseReference(inside.trim()))
  }
  template.append(source.slice(end))
  return template
}

function readVariable(expression: string, env: NodeJS.ProcessEnv, template: Template): string {
  const [, name, fallback] = VARIABLE.exec(expression) ?? []
  if (!name) throw new Error(`cannot read \${${expression}}; write \${env.NAME} or \${env.NAME:-default}`)
  const value = Object.hasOwn(env, name) ? env[name] : undefined
  if (value) template.secrets.push(value)
  else if (fallback !== undefined) return fallback
  else if (value === undefined) template.unsetVariables.push(name)
  return value ?? ''
}

function parseReference(expression: string): Reference {
  const source = `\${${expression}}`
  const [, name, steps = ''] = REFERENCE.exec(expression) ?? []
  if (!name) throw new Error(`cannot read ${source}; a template only looks a value up, as in \${args.id}`)
  if (/^[A-Z][A-Z\d_]*$/.test(name)) throw new Error(`cannot read ${source}; did you mean \${env.${name}}?`)
  const scope = SCOPES.find((known) => known === name)
  if (!scope) throw new Error(unknownName('template scope', name, ['env', ...SCOPES]))

  const path = [...steps.matchAll(STEP)].map((step) => step[1] ?? step[2] ?? step[3] ?? step[4] ?? '')
  if (scope === 'request' && !REQUEST_PARTS.includes(path.join('.'))) {
    throw new Error(unknownName('part of the request', path.join('.'), REQUEST_PARTS))
  }
  const namesHeader = scope === 'headers' || (scope === 'reply' && path[0] === 'headers')
  return { scope, path: namesHeader ? path.map((step) => step.toLowerCase()) : path, source }
}
