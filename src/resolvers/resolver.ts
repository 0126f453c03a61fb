import type { GraphQLResolveInfo } from 'graphql'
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
