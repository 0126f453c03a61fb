import { isAlias, isScalar, parseDocument, visit } from 'yaml'
import { isFields, mapFields } from '../core/values.ts'

const HIDDEN = '[redacted]'
const SECRET_KEY = 'clientSecret'
const PRIVATE_KEY = /-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----[\s\S]*?(-----END [A-Z ]{0,20}PRIVATE KEY-----|$)/g

/** What was published, fit to be shown. A service brings along its key for mutual TLS, and its secret for `oauth`. */
export function withoutSecrets(value: unknown): unknown {
  if (typeof value === 'string') return withoutClientSecrets(value).replace(PRIVATE_KEY, HIDDEN)
  if (Array.isArray(value)) return value.map(withoutSecrets)
  if (!isFields(value)) return value
  const shown = mapFields(value, withoutSecrets)
  return SECRET_KEY in shown ? { ...shown, [SECRET_KEY]: HIDDEN } : shown
}

/** For the text of a file. All else in it stays as it was written. */
function withoutClientSecrets(written: string): string {
  if (!written.includes(SECRET_KEY) || !written.includes('oauth')) return written
  let text = written.replace(/\r(?!\n)/g, '\n')
  for (const [start, end] of secretRangesIn(text).sort(([a], [b]) => b - a)) {
    // A block scalar's range takes in the end of its line.
    const length = text.slice(start, end).trimEnd().length
    text = `${text.slice(0, start)}"${HIDDEN}"${text.slice(start + length)}`
  }
  return text
}

function secretRangesIn(text: string): [number, number][] {
  const document = parseDocument(text, { logLevel: 'silent' })
  const ends = new Map<number, number>()
  visit(document, {
    Pair(_, { key, value }) {
      if (!isScalar(key) || key.value !== SECRET_KEY) return
      const secret = isAlias(value) ? value.resolve(document) : value
      if (isScalar(secret) && secret.range) ends.set(secret.range[0], secret.range[1])
    },
  })
  return [...ends]
}
