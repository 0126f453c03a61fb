import type { Fields } from '../../../core/values.ts'
import { DELIMITERS } from '../../../upstreams/rest/query-string.ts'
import type { ImportedField, TypeRef } from '../model.ts'
import type { Definition } from './definitions.ts'
import type { Importing } from './import-openapi.ts'
import { headerFor, isText, jsonAmong, listedTypes, type Media, mediaIn } from './media.ts'
import { queryStyleOf } from './parameters.ts'
import type { Schema } from './schema.ts'
import { CannotWork, Spot } from './spot.ts'

export interface RequestBody {
  argument: ImportedField
  /** Arguments for `@rest`. */
  sending: Sending
}

interface Sending {
  type: TypeRef
  encoding?: string
  contentType?: string | undefined
  style?: Map<string, string>
  files?: string[] | undefined
}

const FORM = 'application/x-www-form-urlencoded'
const MULTIPART = 'multipart/form-data'

/** `undefined` for an operation that takes no body. It throws `CannotWork`. */
export function readRequestBody(
  operation: Spot,
  parameters: readonly Spot[],
  importing: Importing,
): RequestBody | undefined {
  const consumes = listedTypes('consumes', operation, importing.top)
  const fields = parameters.filter((spot) => spot.get('in') === 'formData')
  const holder =
    fields.length > 0
      ? bodyOfFields(operation, fields, consumes)
      : (parameters.find((spot) => spot.get('in') === 'body') ?? operation.at('requestBody').resolved())
  const offered = mediaIn(holder, consumes).filter((media) => !isEmptyObject(media.schema) || jsonAmong([media]))
  if (offered.length === 0) return undefined

  const sending = sendingOf(offered, importing)
  const isRequired = String(holder.get('required')) === 'true'
  const description = [holder.text('description'), sending.encoding === 'BINARY' ? 'In base64.' : undefined]
  const type = isRequired ? { required: sending.type } : sending.type
  return { argument: { name: 'input', type, description: description.filter(Boolean).join('\n\n') }, sending }
}

/** Stripe gives every operation a form, also those that have nothing to put in it. */
function isEmptyObject(schema: Schema): boolean {
  const hasNone = [...schema.parts].every((part) => part.under('properties').length === 0)
  return hasNone && !schema.openChoice && schema.get('properties') !== undefined && !schema.get('additionalProperties')
}

/** OpenAPI 2.0's `formData` parameters, as the request body of later versions. */
function bodyOfFields(operation: Spot, fields: readonly Spot[], consumes: readonly string[]): Spot {
  const byName = Object.fromEntries(fields.map((field) => [String(field.get('name')), field.value]))
  const required = fields.filter((field) => field.get('required') === true).map((field) => field.get('name'))
  const consumed = (type: string): boolean => consumes.some((one) => one.startsWith(type))
  const hasParts = fields.some((field) => field.get('type') === 'file') || (consumed(MULTIPART) && !consumed(FORM))
  const media = { schema: { type: 'object', properties: byName, required }, encoding: byName }
  const body: Fields = { required: required.length > 0, content: { [hasParts ? MULTIPART : FORM]: media } }
  return new Spot(body, operation.file, operation, 'requestBody')
}

function sendingOf(offered: readonly Media[], { inputs, table }: Importing): Sending {
  const shapeOf = ({ schema }: Media): Definition['shape'] => table.definitions.of(schema).shape
  const isBinary = (media: Media): boolean => 'isBinary' in shapeOf(media)
  const isUnstructured = (media: Media): boolean => ['any', 'scalar', 'enum'].includes(shapeOf(media).kind)
  const json = jsonAmong(offered.filter((media) => !isBinary(media)))
  const chosen =
    json ??
    offered.find(({ type }) => type === FORM) ??
    offered.find(isMultipart) ??
    offered.find((media) => isUnstructured(media) && !media.type.startsWith('multipart/')) ??
    offered.find(({ type }) => type === 'text/plain')
  if (!chosen) throw new CannotWork(`Weft cannot write its body as ${offered.map(({ type }) => type).join(' or ')}`)
  const broken = table.brokenIn(chosen.schema)
  if (broken) throw new CannotWork(broken.message)

  const { schema, type } = chosen
  // JSON is sometimes sent as plain text.
  if (json || (type === 'text/plain' && !isUnstructured(chosen))) {
    return { type: inputs.of(schema), contentType: headerFor(chosen, 'application/json') }
  }
  // A form that is described as one string is written by the client.
  const isForm = isMultipart(chosen) || (type === FORM && shapeOf(chosen).kind !== 'scalar')
  if (!isForm) {
    const isWords = isText(chosen) && !isBinary(chosen)
    const contentType = headerFor(chosen, isWords ? 'text/plain' : 'application/octet-stream')
    return { type: 'String', encoding: isWords ? 'TEXT' : 'BINARY', contentType }
  }
  if (!['any', 'object', 'choice'].includes(shapeOf(chosen).kind)) throw new CannotWork('its form is not an object')
  const style = formStyles(chosen, table)
  if (type === FORM) return { type: inputs.of(schema), encoding: 'FORM', style }
  const { type: input, files } = inputs.ofMultipart(schema)
  const joined = new Map([...style].filter(([name, one]) => one in DELIMITERS && !files.includes(name)))
  return { type: input, encoding: 'MULTIPART', style: joined, files: files.length > 0 ? files : undefined }
}

/** No such type as the second exists, and people write it for the first. */
function isMultipart({ type }: Media): boolean {
  return type === MULTIPART || type === 'application/form-data'
}

/** Where a form says nothing of a property's style, OpenAPI has an object written as JSON, and a list repeated. */
function formStyles({ schema, spot }: Media, { definitions }: Importing['table']): Map<string, string> {
  const membersOf = (definition: Definition): Definition[] =>
    definition.shape.kind === 'choice' ? definition.shape.members.map((member) => member.definition) : [definition]
  const styles = new Map<string, string>()
  for (const { shape } of membersOf(definitions.of(schema))) {
    for (const [name, property] of shape.kind === 'object' ? shape.properties : []) {
      const shapes = membersOf(definitions.of(property)).map((member) => member.shape)
      if (shapes.every((one) => 'name' in one)) continue
      const encoding = spot.at('encoding').at(name)
      const isStyled = ['style', 'explode', 'type'].some((keyword) => encoding.get(keyword) !== undefined)
      const isJson = /json/.test(String(encoding.get('contentType'))) || shapes.every(({ kind }) => kind === 'object')
      const isMap = property.get('type') === 'object'
      const style = isStyled ? queryStyleOf(encoding) : isJson || isMap ? 'json' : undefined
      if (style) styles.set(name, style)
    }
  }
  return styles
}
