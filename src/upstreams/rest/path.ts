import { WeftError } from '../../core/errors.ts'
import { compileLookup, type Lookup } from '../../core/template/scope.ts'
import type { Reference, Template } from '../../core/template/template.ts'
import { isMissing } from '../../core/values.ts'
import { Encoded, encodeText } from './query-string.ts'

/** Encodes what may not stand in a path, and leaves slashes and existing escapes as they are. */
export function encodePath(path: string): string {
  return path.replace(/%(?![\da-f]{2})|[^\w%/.~!$&'()*+,;=:@-]+/gi, encodeText)
}

/** Whether a server could read a path as leading out of where it starts. */
export function hasDotSegment(path: string): boolean {
  return /(^|\/)(\.|%2e){1,2}($|\/)/i.test(path)
}

/**
 * Compiles a path in which every value stays within its segment. Only the rest of a route's path may have several.
 * It gives `undefined` where the parent lacks the key: then there is nothing to ask for.
 */
export function compilePath(template: Template): Lookup<string | undefined> {
  const parts = template.parts.map((part): Lookup<string | undefined> => {
    if (typeof part !== 'string') return compileSegment(part)
    const encoded = encodePath(part)
    return () => encoded
  })
  return (scope) => {
    let path = ''
    for (const part of parts) {
      const text = part(scope)
      if (text === undefined) return undefined
      path += text
    }
    return path
  }
}

function compileSegment(reference: Reference): Lookup<string | undefined> {
  const lookUp = compileLookup(reference)
  return (scope) => {
    const value = lookUp(scope)
    if (reference.path[0] === '*' && value instanceof Encoded) return value.text
    if (isMissing(value)) {
      if (reference.scope === 'parent') return undefined
      const code = reference.scope === 'auth' ? 'UNAUTHENTICATED' : 'BAD_USER_INPUT'
      throw new WeftError(code, `This field needs a value for ${reference.source}.`)
    }
    const text = Array.isArray(value) ? value.map(encodeText).join(',') : encodeText(value)
    if (text === '' || text === '.' || text === '..') {
      throw new WeftError(
        'BAD_USER_INPUT',
        `${JSON.stringify(text)} cannot be the value of ${reference.source} in a path.`,
      )
    }
    return text
  }
}
