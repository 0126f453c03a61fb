import { isJsonType } from '../../../core/headers.ts'
import { WHOLE_BODY } from '../../statuses.ts'
import { ImportedType, isList, type TypeRef } from '../model.ts'
import type { Importing } from './import-openapi.ts'
import { headerFor, isText, jsonAmong, listedTypes, type Media, mediaIn } from './media.ts'
import { exampleAt, exampleOf } from './notes.ts'
import { wrappedName } from './output-types.ts'
import { placeName } from './place-names.ts'
import { CannotWork, type Spot } from './spot.ts'

/** What an operation gives when it succeeds. */
export interface Reply {
  type: TypeRef
  accept?: string | undefined
  /** By status, the member of `type`. */
  statuses?: Map<string, ImportedType>
  /** Set where the document does not say what comes, or whether anything does. */
  isUndescribed?: boolean
  /** For a write that does not say what it gives: its reply where it is exposed as a query. */
  asQuery?: Reply
  example?: unknown
  /** Each success that has a body. */
  bodies: Body[]
}

interface Body {
  status: string
  response: Spot
  media: Media
  type: TypeRef
}

/** It throws `CannotWork`. */
export function readReply(operation: Spot, importing: Importing): Reply {
  if (operation.key === 'head') return { type: 'Boolean', bodies: [] }
  const produces = listedTypes('produces', operation, importing.top)
  const successes = successesOf(operation).map((spot) => {
    const response = spot.resolved()
    return { status: spot.key.toUpperCase(), response, offered: mediaIn(response, produces) }
  })
  const bodies = successes.flatMap(({ status, response, offered }) => {
    const body = status === '204' ? undefined : readBody(offered, importing)
    return body ? [{ status, response, ...body }] : []
  })

  const [first] = bodies
  if (!first) {
    const unreadable = successes.flatMap(({ status, offered }) => (status === '204' ? [] : offered))
    if (unreadable.length > 0) throw new CannotWork(`its reply is a download or a stream (${unreadable[0]?.type})`)
    if (successes.length > 0 && successes.every(({ status }) => status === '204')) return { type: 'Boolean', bodies }
    // A read that only says "200 OK" surely gives something.
    const asQuery = { type: 'JSON', isUndescribed: true, bodies }
    return operation.key === 'get' ? asQuery : { type: 'Boolean', asQuery, bodies }
  }

  const accept = headerFor(first.media, 'application/json')
  if (bodies.some(({ type }) => !isSame(type, first.type)))
    return { ...unionOf(operation, bodies, importing), accept, bodies }
  const isUndescribed = first.type === 'JSON' && first.media.schema.starts.length === 0
  return { type: first.type, accept, isUndescribed, example: exampleOfBody(first), bodies }
}

function successesOf(operation: Spot): Spot[] {
  const responses = operation.under('responses')
  const successes = responses.filter(({ key }) => /^2(\d\d|XX)$/i.test(key))
  if (successes.length > 0) return successes
  if (responses.some(({ key }) => /^(30[12378]|3XX|101)$/i.test(key))) {
    throw new CannotWork('it only redirects or switches protocols')
  }
  return responses.filter(({ key }) => key === 'default')
}

function readBody(offered: readonly Media[], { outputs, table }: Importing): Pick<Body, 'media' | 'type'> | undefined {
  const shapeOf = ({ schema }: Media): object => table.definitions.of(schema).shape
  const json = jsonAmong(offered.filter((media) => !('isBinary' in shapeOf(media))))
  const media = json ?? offered.find(isText)
  if (!media) return jsonFileAmong(offered)
  const broken = table.brokenIn(media.schema)
  if (broken) throw new CannotWork(broken.message)

  // JSON is sometimes sent as plain text. Any other text, such as XML, is handed over as it is.
  const type = json || media.type === 'text/plain' ? outputs.of(media.schema) : 'String'
  const isWords = type === 'JSON' || type === 'DateTime' || (type instanceof ImportedType && type.kind === 'enum')
  return { media, type: !json && isWords ? 'String' : type }
}

/** Generators call a reply binary when the code streams it. OpenAPI 2.0's `file` only inherits its media type. */
function jsonFileAmong(offered: readonly Media[]): Pick<Body, 'media' | 'type'> | undefined {
  const [media] = offered
  const isJson = offered.every(({ type, schema }) => isJsonType(type) && schema.get('type') !== 'file')
  return media && isJson ? { media, type: 'JSON' } : undefined
}

function isSame(a: TypeRef, b: TypeRef): boolean {
  return isList(a) && isList(b) ? isSame(a.list, b.list) : a === b
}

function unionOf(operation: Spot, bodies: readonly Body[], { table }: Importing): Pick<Reply, 'type' | 'statuses'> {
  const { name, spelling } = placeName(operation)
  const statuses = new Map<string, ImportedType>()
  for (const { status, type } of bodies) {
    const claim = { name: `${name}Result${status}`, spelling, origin: `${operation.id} ${status}` }
    const fill = (wrapper: ImportedType): void => {
      wrapper.fields = [
        { name: wrappedName(type), type, directives: [{ name: 'from', args: { path: `$.${WHOLE_BODY}` } }] },
      ]
    }
    const isObject = type instanceof ImportedType && type.kind === 'type'
    statuses.set(status, isObject ? type : table.extra(operation, 'type', claim, fill))
  }
  const type = table.extra(operation, 'union', { name: `${name}Result`, spelling, origin: operation.id }, (union) => {
    union.members = [...new Set(statuses.values())]
  })
  return { type, statuses }
}

/** An example of JSON is often given as its text. */
function exampleOfBody({ media, response, type }: Body): unknown {
  const inVersion2 = media.spot === response ? response.at('examples').get(media.written) : undefined
  const ofSchema = type instanceof ImportedType && type.kind === 'type' ? undefined : exampleOf(media.schema)
  const example = inVersion2 ?? exampleAt(media.spot) ?? ofSchema
  if (typeof example !== 'string' || type === 'String' || !/^\s*[[{]/.test(example)) return example
  try {
    return JSON.parse(example)
  } catch {
    return undefined
  }
}
