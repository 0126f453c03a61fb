import { isFields } from '../../core/values.ts'

export const XML_TYPE = 'application/xml; charset=utf-8'

const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '\r': '&#13;' }
/** Not even an escape can stand for these in XML 1.0. */
const ILLEGAL = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu
const NOT_IN_NAME = /[^\w.\-\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u3001-\ud7ff]/gu

/** JSON as one `<response>`. A property is an element of its name, and each item of a list is an `<item>`. */
export function writeXml(value: unknown): string {
  return `<?xml version="1.0" encoding="UTF-8"?>${element('response', value)}`
}

function element(name: string, value: unknown): string {
  return value === null ? `<${name}/>` : `<${name}>${contentOf(value)}</${name}>`
}

function contentOf(value: unknown): string {
  if (Array.isArray(value)) return value.map((item) => element('item', item)).join('')
  if (isFields(value)) {
    return Object.entries(value)
      .map(([key, item]) => element(nameOf(key), item))
      .join('')
  }
  return String(value)
    .replace(ILLEGAL, '\ufffd')
    .replace(/[&<>\r]/g, (character) => ESCAPES[character] as string)
}

function nameOf(key: string): string {
  const name = key.replace(NOT_IN_NAME, '_')
  return /^[^\d.-]/.test(name) ? name : `_${name}`
}
