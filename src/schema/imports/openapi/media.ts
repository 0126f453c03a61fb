import { isJsonType } from '../../../core/headers.ts'
import { Schema } from './schema.ts'
import type { Spot } from './spot.ts'

/** One form in which a body can travel. */
export interface Media {
  /** As the document has it, with its parameters. */
  written: string
  /** Without them, and in lower case. */
  type: string
  schema: Schema
  /** Where its examples and its `encoding` stand. */
  spot: Spot
}

function mediaOf(written: string, spot: Spot): Media {
  const schema = new Schema(spot.get('schema') === undefined ? [] : [spot.at('schema')])
  return {
    written: written.trim(),
    type: written
      .replace(/[;,].*/s, '')
      .trim()
      .toLowerCase(),
    schema,
    spot,
  }
}

/** Of a request body or a response. OpenAPI 2.0 has one schema, and lists its types with the operation or the document. */
export function mediaIn(holder: Spot, types: readonly string[]): Media[] {
  if (holder.get('schema') !== undefined) {
    return (types.length > 0 ? types : ['application/json']).map((type) => mediaOf(type, holder))
  }
  if (holder.get('content') !== undefined) return holder.under('content').map((spot) => mediaOf(spot.key, spot))
  // There, an example may be all that tells of a body.
  return holder.under('examples').flatMap(({ key }) => (isJsonType(key) ? [mediaOf(key, holder)] : []))
}

export function listedTypes(keyword: 'consumes' | 'produces', operation: Spot, top: Spot): string[] {
  return [operation.get(keyword) ?? top.get(keyword) ?? []].flat().map(String)
}

/** Best first: plain JSON, then its dialects, then "anything". */
export function jsonAmong(all: readonly Media[]): Media | undefined {
  const tests = [
    (type: string) => type === 'application/json',
    (type: string) => (isJsonType(type) && !type.includes('*')) || type === 'text/json',
    (type: string) => ['*/*', 'application/*', 'application/*+json'].includes(type),
  ]
  const described = all.filter(({ schema }) => schema.starts.length > 0)
  return [described, all].flatMap((some) => tests.flatMap((test) => some.filter(({ type }) => test(type))))[0]
}

export function isText({ type }: Media): boolean {
  const isWrittenOut = /^application\/(.*\+)?(xml|yaml|x-yaml|jwt|graphql|javascript|x-www-form-urlencoded)$/.test(type)
  return isWrittenOut || /^text\/(?!event-stream)/.test(type)
}

/** What to put in a header for this type, unless it is `usual` or cannot stand there. */
export function headerFor({ written }: Media, usual: string): string | undefined {
  return written.toLowerCase() === usual || /[*,]|[^ -~]|^[^/]*$/.test(written) ? undefined : written
}
