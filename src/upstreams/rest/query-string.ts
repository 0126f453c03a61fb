import { type Fields, isFields, isMissing, property, toText } from '../../core/values.ts'

export const STYLES = ['repeat', 'comma', 'space', 'pipe', 'brackets', 'deep'] as const

export type Style = (typeof STYLES)[number]
export type Styles = Readonly<Record<string, Style>>

const DELIMITERS: Partial<Record<Style, string>> = { comma: ',', space: '%20', pipe: '%7C' }

/** Percent-encodes a value for a path segment or a query. Half a surrogate pair has no encoding, and is replaced. */
export function encodeText(value: unknown): string {
  return typeof value === 'number' && Number.isSafeInteger(value)
    ? String(value)
    : encodeURIComponent(toText(value).toWellFormed())
}

/** Writes parameters as a query or a form. A missing or null value, and an empty list, leave their parameter out. */
export function writeQuery(parameters: Fields, styles: Styles, styleOfObjects: Style = 'repeat'): string {
  const pairs: string[] = []
  for (const [name, value] of Object.entries(parameters)) {
    const style = (property(styles, name) as Style | undefined) ?? (isFields(value) ? styleOfObjects : 'repeat')
    addParameter(pairs, encodeText(name), value, style)
  }
  return pairs.join('&')
}

function addParameter(pairs: string[], name: string, value: unknown, style: Style): void {
  if (isMissing(value)) return
  const isList = Array.isArray(value)
  if (!isList && (!isFields(value) || value instanceof Date)) {
    pairs.push(`${name}=${encodeText(value)}`)
    return
  }

  const delimiter = DELIMITERS[style]
  const entries = Object.entries(value).filter(([, item]) => !isMissing(item))
  if (delimiter) {
    const items = isList ? entries.map(([, item]) => item) : entries.flat()
    if (items.length > 0) pairs.push(`${name}=${items.map(encodeText).join(delimiter)}`)
    return
  }
  for (const [key, item] of entries) {
    if (style !== 'repeat') {
      const subscript = isList && style === 'brackets' ? '' : encodeText(key)
      addParameter(pairs, `${name}%5B${subscript}%5D`, item, style)
    } else if (isList) pairs.push(`${name}=${encodeText(item)}`)
    else addParameter(pairs, encodeText(key), isFields(item) ? toText(item) : item, style)
  }
}
