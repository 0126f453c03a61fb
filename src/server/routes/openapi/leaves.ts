import { type GraphQLLeafType, type GraphQLScalarType, isEnumType, isSpecifiedScalarType } from 'graphql'
import { BUILT_IN_SCALARS } from '../../../schema/scalars.ts'
import { type Components, type Schema, withNotes } from './components.ts'

/** Where a value stands. `text` is a path or a query. */
export type Position = 'reply' | 'body' | 'text'

const DIGITS = '^-?(0|[1-9][0-9]*)$'

const SCALARS: Record<string, { usual: Schema } & Partial<Record<Position, Schema>>> = {
  String: { usual: { type: 'string' } },
  Boolean: { usual: { type: 'boolean' } },
  Int: { usual: { type: 'integer', format: 'int32' } },
  Float: { usual: { type: 'number', format: 'double' } },
  ID: { usual: { type: 'string' }, body: { type: ['string', 'integer'] } },
  BigInt: { usual: { type: 'string', pattern: DIGITS }, body: { type: ['string', 'integer'], pattern: DIGITS } },
  DateTime: {
    usual: { type: 'string', format: 'date-time' },
    // A backend's time without a zone is passed on, and that is no `date-time`.
    reply: { type: 'string', pattern: '^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}' },
  },
}

export function leafSchema(type: GraphQLLeafType, position: Position, components: Components): Schema {
  if (isEnumType(type)) {
    const names = type.getValues().map(({ name }) => name)
    return components.refer(type, type.name, () => withNotes({ type: 'string', enum: names }, type))
  }
  const known = isKnown(type) ? SCALARS[type.name] : undefined
  if (known) return known[position] ?? known.usual
  return position === 'text' ? { type: 'string' } : {}
}

/** A scalar of a subgraph or of code may have the name of one of Weft's, and still be anything. */
function isKnown(type: GraphQLScalarType): boolean {
  return isSpecifiedScalarType(type) || type.serialize === BUILT_IN_SCALARS.get(type.name)?.serialize
}
