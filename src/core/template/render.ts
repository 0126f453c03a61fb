import { type Fields, isFields, isMissing, setProperty, toText } from '../values.ts'
import { compileLookup, type Lookup } from './scope.ts'
import { type Reference, Template } from './template.ts'

/**
 * Compiles a JSON value with templates in it. A string that is exactly one template keeps its value's type. A missing
 * value leaves out its key or list item.
 */
export function compileValue(value: unknown): Lookup {
  if (value instanceof Template) return compileTemplate(value)
  if (Array.isArray(value)) {
    const items = value.map(compileValue)
    return (scope) => items.map((item) => item(scope)).filter((item) => item !== undefined)
  }
  if (!isFields(value)) return () => value

  const entries = Object.entries(value).map(([name, item]) => ({ name, lookUp: compileValue(item) }))
  return (scope) => {
    const rendered: Fields = {}
    for (const { name, lookUp } of entries) {
      const item = lookUp(scope)
      if (item !== undefined) setProperty(rendered, name, item)
    }
    return rendered
  }
}

function compileTemplate(template: Template): Lookup {
  const [first, second] = template.parts
  if (typeof first === 'object' && second === undefined) return compileLookup(first)

  const parts = template.parts.map((part) => (typeof part === 'string' ? () => part : compileLookup(part)))
  return (scope) => {
    let text = ''
    for (const part of parts) {
      const value = part(scope)
      if (isMissing(value)) return undefined
      text += toText(value)
    }
    return text
  }
}

/** Every template in a value, however deep. */
export function templatesIn(value: unknown): Template[] {
  if (value instanceof Template) return [value]
  if (Array.isArray(value)) return value.flatMap(templatesIn)
  return isFields(value) ? Object.values(value).flatMap(templatesIn) : []
}

export function referencesIn(value: unknown): Reference[] {
  return templatesIn(value).flatMap((template) => template.references)
}
