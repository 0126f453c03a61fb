import type { GraphQLFieldResolver, GraphQLResolveInfo } from 'graphql'
import { WeftError } from '../core/errors.ts'
import { type Fields, isPromise } from '../core/values.ts'
import type { Execution } from './execution.ts'

/** Gives a field's value, at once where it can and as a promise where it must. */
export type Resolver = (parent: unknown, args: Fields, execution: Execution, info: GraphQLResolveInfo) => unknown

/** Names the member of a union or interface that a value is. It neither throws nor waits. */
export type TypeResolver = (value: unknown, execution: Execution, info: GraphQLResolveInfo) => string | undefined

/** Uses a value that may or may not be a promise, without making it one. */
export function andThen(value: unknown, use: (value: unknown) => unknown): unknown {
  return isPromise(value) ? value.then(use) : use(value)
}

/** Reads a property and no more, as compiled code does. What works only at first is refused from the start. */
export const fieldResolver: GraphQLFieldResolver<Fields | undefined, Execution> = (parent, _args, _execution, info) => {
  const value = parent?.[info.fieldName]
  if (typeof value !== 'function' && !isPromise(value)) return value
  const cause = new Error(`${info.parentType}.${info.fieldName} is a function or a promise; give the field a resolver`)
  throw new WeftError('INTERNAL', 'Internal error.', { cause })
}
