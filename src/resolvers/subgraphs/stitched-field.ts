import {
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  GraphQLScalarType,
  type GraphQLSchema,
  getNamedType,
  isLeafType,
} from 'graphql'
import { type Fields, property } from '../../core/values.ts'
import type { FieldDescription } from '../../schema/graph.ts'
import type { StitchContext } from './executors.ts'
import { wireKeyOf } from './shown-operation.ts'

type Delegate = (parent: unknown, args: Fields, context: StitchContext, info: GraphQLResolveInfo) => unknown

/** A field of the stitched schema. */
export interface StitchedField {
  resolve: Delegate
  /** What its `info` must say. */
  info: Pick<GraphQLResolveInfo, 'schema' | 'parentType' | 'fieldName' | 'returnType'>
}

/** Stitching would make a silent null of a leaf that it cannot parse. The BFF's schema judges it instead. */
const UNCHECKED: GraphQLOutputType = new GraphQLScalarType({ name: 'Unchecked' })

const fromParent: Delegate = (parent, _args, _context, info) => property(parent, wireKeyOf(info))

export function stitchedFieldOf(description: FieldDescription, schema: GraphQLSchema): StitchedField | undefined {
  const parentType = schema.getType(description.parentType.name) as GraphQLObjectType | undefined
  const field = parentType?.getFields()[description.field.name]
  if (!parentType || !field) return undefined
  const resolve = (field.resolve ?? fromParent) as Delegate
  const returnType = isLeafType(getNamedType(field.type)) ? UNCHECKED : field.type
  return {
    resolve: field.subscribe ? firstEvent(field.subscribe as Delegate, resolve) : resolve,
    info: { schema, parentType, fieldName: field.name, returnType },
  }
}

/** Each event is a subscription of its own to stitching, so that nothing which it loaded for one is used for the next. */
function firstEvent(subscribe: Delegate, resolve: Delegate): Delegate {
  return async (parent, args, context, info) => {
    const events = await subscribe(parent, args, context, info)
    if (events instanceof Error) return events
    for await (const event of events as AsyncIterable<unknown>) return resolve(event, args, context, info)
    return null
  }
}
