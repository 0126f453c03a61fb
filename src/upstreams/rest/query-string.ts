import { stringifyJson } from '../../core/json.ts'
import { type Fields, isFields, isMissing, property, toText } from '../../core/values.ts'

export const STYLES = ['repeat', 'comma', 'space', 'pipe', 'tab', 'brackets', 'deep', 'json'] as const

export type Style = (typeof STYLES)[number]
export type Styles = Readonly<Record<string, Style>>

/** Of the styles that join a list into one value, as they stand in a URL. */
export const DELIMITERS: Partial<Record<Style, string>> = { comma: ',', space: '%20', pipe: '%7C', tab: '%09' }

const NEEDS_ENCODING = /[^\w.~-]/

/** Text that is ready for a URL. */
export class Encoded {
  constructor(readonly text: string) {}
}

/** Percent-encodes a value for a path segment or a query. Half a surrogate pair has no encoding, and is replaced. */
export function encodeText(value: unknown): string {
  if (value instanceof Encoded) return value.text
  const text = toText(value)
  return NEEDS_ENCODING.test(text) ? encodeURIComponent(text.toWellFormed()) : text
}

/** Writes parameters as a query or a form. A missing or null value, and an empty list, leave their parameter out. */
export function writeQuery(parameters: Fields, styles: Styles, styleOfObjects: Style = 'repeat'): string {
  const pairs: string[] = []
  for (const name of Object.keys(parameters)) {
    const value = parameters[name]
    const style = (property(styles, name) as Style | undefined) ?? (isFields(value) ? styleOfObjects : 'repeat')
    addParameter(pairs, encodeText(name), value, style)
  }
  return pairs.join('&')
}

function addParameter(pairs: string[], name: string, value: unknown, style: Style): void {
  if (isMissing(value)) return
  if (style === 'json') pairs.push(`${name}=${encodeText(stringifyJson(value))}`)
  else if (Array.isArray(value)) addList(pairs, name, value, style)
  else if (isFields(value) && !(value instanceof Date)) addObject(pairs, name, value, style)
  else pairs.push(`${name}=${encodeText(value)}`)
}

function addList(pairs: string[], name: string, list: readonly unknown[], style: Style): void {
  const items = list.filter((item) => !isMissing(item))
  if (items.length === 0) return
  if (style === 'brackets' || style === 'deep') {
    for (const [at, item] of items.entries())
      addParameter(pairs, `${name}%5B${style === 'deep' ? at : ''}%5D`, item, style)
  } else {
    pairs.push(`${name}=${items.map(encodeText).join(DELIMITERS[style] ?? `&${name}=`)}`)
  }
}

function addObject(pairs: string[], name: string, object: Fields, style: Style): void {
  const entries = Object.entries(object).filter(([, item]) => !isMissing(item))
  if (style in DELIMITERS) {
    addList(pairs, name, entries.flat(), style)
    return
  }
  for (const [key, item] of entries) {
    if (style === 'repeat') addParameter(pairs, encodeText(key), isFields(item) ? toText(item) : item, style)
    else addParameter(pairs, `${name}%5B${encodeText(key)}%5D`, item, style)
  }
}
