import type { Components, Property, Schema } from './components.ts'

const TEXT = { type: 'string' }
const WHOLE = { type: 'integer' }
const PATH = { type: 'array', items: { type: ['string', 'integer'] } }
const CODE = { type: 'string', description: 'One of the error codes of Weft, or of a subgraph or resolver.' }

const PROBLEM = {
  description: 'An RFC 9457 problem.',
  type: 'object',
  properties: { type: TEXT, title: TEXT, status: WHOLE, detail: TEXT, code: CODE, requestId: TEXT, details: {} },
  required: ['type', 'status', 'detail', 'code', 'requestId'],
}

const FIELD_ERROR = {
  description: 'Why a field is null.',
  type: 'object',
  properties: {
    message: TEXT,
    path: PATH,
    locations: {
      type: 'array',
      items: { type: 'object', properties: { line: WHOLE, column: WHOLE }, required: ['line', 'column'] },
    },
    extensions: { type: 'object', properties: { code: CODE }, required: ['code'], additionalProperties: true },
  },
  required: ['message', 'extensions'],
}

const DEGRADED = {
  description: 'A field that has its fallback.',
  type: 'object',
  properties: { path: PATH, served: { type: 'string', enum: ['fallback'] } },
  required: ['path', 'served'],
}

export function problemSchema(components: Components): Schema {
  return components.refer(PROBLEM, 'Problem', () => PROBLEM)
}

/** What a reply has beside its data when something has failed. */
export function failureProperties(components: Components): Property[] {
  const listOf = (name: string, item: Schema): Schema => ({
    type: 'array',
    items: components.refer(item, name, () => item),
  })
  return [
    { name: '_errors', schema: listOf('FieldError', FIELD_ERROR), isRequired: false },
    { name: '_degraded', schema: listOf('Degraded', DEGRADED), isRequired: false },
  ]
}
