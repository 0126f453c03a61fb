import { stringifyJson } from '../../core/json.ts'
import { isFields, isMissing } from '../../core/values.ts'

export const VALUE_STYLES = ['simple', 'label', 'matrix', 'space', 'pipe', 'tab', 'json'] as const

const DELIMITERS: Partial<Record<ValueStyle['style'], string>> = { space: ' ', pipe: '|', tab: '\t' }
const STARTS: Partial<Record<ValueStyle['style'], string>> = { label: '.', matrix: ';' }

/** How a value is written in a path, a header or a cookie, in OpenAPI's terms. */
export interface ValueStyle {
  style: (typeof VALUE_STYLES)[number]
  explode: boolean
  /** What `matrix` calls the value. */
  name: string
}

/** Writes a value as RFC 6570 does. `encode` is applied to each name and item, and not to what stands between them. */
export function writeStyled(
  value: unknown,
  { style, explode, name }: ValueStyle,
  encode: (item: unknown) => string,
): string {
  if (style === 'json') return encode(stringifyJson(value))
  const pair = (key: string, text: string): string =>
    style === 'matrix' && text === '' ? encode(key) : `${encode(key)}=${text}`
  const named = (text: string): string => (style === 'matrix' ? pair(name, text) : text)
  const start = STARTS[style] ?? ''
  const delimiter = DELIMITERS[style] ? encode(DELIMITERS[style]) : ','

  const entries = isFields(value) ? Object.entries(value).filter(([, item]) => !isMissing(item)) : undefined
  const items = entries?.flat() ?? [value].flat().filter((item) => !isMissing(item))
  if (items.length === 0) return ''
  if (!explode) return start + named(items.map(encode).join(delimiter))
  const parts = entries?.map(([key, item]) => pair(key, encode(item))) ?? items.map((item) => named(encode(item)))
  return start + parts.join(start || delimiter)
}
