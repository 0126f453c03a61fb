import { type Dispatcher, fetch, type Response } from 'undici'
import { decodeText } from '../../../core/content.ts'
import { messageOf } from '../../../core/errors.ts'
import { isFields, property } from '../../../core/values.ts'
import { parseFile } from './parse-file.ts'

/** A document with all that it refers to. The store keeps this as JSON, as an upstream's last good description. */
export interface FetchedDocument {
  /** Its URL after redirects, without the query, which may hold a secret. */
  main: string
  /** By URL. */
  files: Record<string, string>
}

/** Another server to ask in the place of a URL's own, and the connections to it. */
export interface Detour {
  origin: string
  dispatcher: Dispatcher
}

export interface Fetching {
  timeout: number
  /** The headers for a URL, or `undefined` where it may not be called. */
  headersFor(url: URL): Readonly<Record<string, string>> | undefined
  detourFor?(url: URL): Detour | undefined
}

const MOST_BYTES = 64 * 1024 * 1024
const MOST_FILES = 2000
const MOST_REDIRECTS = 5
const AT_ONCE = 16

/** Gives a `FetchedDocument` as JSON. It rejects with an error whose message says why there is none. */
export async function fetchDocument(url: string, fetching: Fetching): Promise<string> {
  const download = new Download(fetching)
  try {
    const first = await download.text(new URL(url))
    if (!first) throw new Error('it answered with status 404')
    const main = new URL(first.url.pathname, first.url)
    const files: FetchedDocument['files'] = { [main.href]: first.text }
    const known = new Set([main.href, ...referencesIn(first.text, main)])

    for (let done = 1; done < known.size; ) {
      if (known.size > MOST_FILES) throw new Error(`it refers to more than ${MOST_FILES} files`)
      const batch = [...known].slice(done, done + AT_ONCE)
      done += batch.length
      const found = await Promise.all(batch.map((href) => download.text(new URL(href))))
      for (const [at, href] of batch.entries()) {
        const text = found[at]?.text
        if (text === undefined) continue
        files[href] = text
        for (const next of referencesIn(text, new URL(href))) known.add(next)
      }
    }
    return JSON.stringify({ main: main.href, files } satisfies FetchedDocument)
  } catch (error) {
    if (download.signal.aborted) throw new Error('it did not answer in time')
    throw new Error(messageOf((error as Error).cause ?? error))
  }
}

/** Fetches files within one time and one size. */
class Download {
  readonly signal: AbortSignal
  #size = 0

  constructor(private readonly fetching: Fetching) {
    this.signal = AbortSignal.timeout(fetching.timeout)
  }

  /** `undefined` for a 404. */
  async text(url: URL, redirects = 0): Promise<{ url: URL; text: string } | undefined> {
    const own = /^https?:$/.test(url.protocol) ? this.fetching.headersFor(url) : undefined
    if (!own) throw new Error(`it leads to ${url.protocol}//${url.host}, which may not be called`)
    const headers = { ...own, accept: 'application/json, application/yaml, */*;q=0.1' }
    const { origin = url.origin, dispatcher } = this.fetching.detourFor?.(url) ?? {}
    const asked = origin === url.origin ? url : origin + url.pathname + url.search
    const response = await fetch(asked, { headers, dispatcher, redirect: 'manual', signal: this.signal })
    if (response.ok) return { url, text: await this.#read(response) }

    await response.body?.cancel()
    const location = response.status < 400 ? response.headers.get('location') : null
    if (location && redirects < MOST_REDIRECTS) return this.text(new URL(location, url), redirects + 1)
    if (response.status === 404) return undefined
    throw new Error(`it answered with status ${response.status}`)
  }

  async #read({ body, headers }: Response): Promise<string> {
    const chunks: Uint8Array[] = []
    for await (const chunk of body ?? []) {
      this.#size += chunk.length
      if (this.#size > MOST_BYTES) throw new Error(`it is larger than ${MOST_BYTES / 1024 / 1024} MB`)
      chunks.push(chunk)
    }
    const text = decodeText(Buffer.concat(chunks), { 'content-type': headers.get('content-type') ?? '' })
    return text.replace(/\r\n?/g, '\n')
  }
}

/** The other files of the same server that a file refers to. What cannot be parsed is reported when it is opened. */
function referencesIn(text: string, base: URL): string[] {
  const values: unknown[] = []
  try {
    values.push(parseFile(base.pathname, text).value)
  } catch {
    return []
  }
  const written: unknown[] = []
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue
    const mapping = property(property(value, 'discriminator'), 'mapping')
    written.push(property(value, '$ref'), ...Object.values(isFields(mapping) ? mapping : {}).filter(isFileReference))
    for (const inner of Object.values(value)) values.push(inner)
  }
  return written
    .map((reference) => (typeof reference === 'string' ? (reference.trim().split('#')[0] ?? '') : ''))
    .filter((path) => path !== '' && URL.canParse(path, base.href))
    .map((path) => new URL(path, base))
    .filter(({ origin }) => origin === base.origin)
    .map(({ href }) => href)
}

/** A discriminator's mapping has either references or the bare names of schemas. */
function isFileReference(value: unknown): boolean {
  return /\/|\.(json|ya?ml)\b/.test(String(value))
}
