import { toWeftError } from '../../core/errors.ts'
import { type Fields, isPromise, property } from '../../core/values.ts'
import type { Upstreams } from '../../upstreams/upstream.ts'
import type { Execution } from '../execution.ts'
import { andThen, type Resolver, type TypeResolver } from '../resolver.ts'
import { createCodeContext, type ResolverContext } from './context.ts'
import type { CodedFunction } from './resolver-map.ts'

/** A `GraphQLError` that a resolver threw on purpose, and that the client is meant to read. */
export class DeliberateError extends Error {
  readonly extensions: Fields

  constructor(message: string, extensions: Fields) {
    super(message)
    this.extensions = extensions
  }
}

/** Runs a resolver from users' code. It cannot outlast the deadline, and what it throws by accident is masked. */
export function codedField(resolve: CodedFunction, upstreams: Upstreams): Resolver {
  return (parent, args, execution, info) => {
    const { deadline, freshness, writes } = execution.request
    // Code can read a clock or a database, so nothing says how long its answer holds. It can also write to one.
    freshness?.spoil()
    if (writes) writes.count++

    const settle = (value: unknown): unknown => {
      if (isPromise(value)) return deadline.race(value).then(settle, rethrow)
      if (value instanceof Error) return classify(value)
      return Array.isArray(value) ? value.map(settle) : value
    }
    try {
      return settle(resolve(parent, args, contextOf(execution, upstreams), info))
    } catch (error) {
      return rethrow(error)
    }
  }
}

/** Under `@stream` an async iterable would be read to its end at once, past every limit. Without, it would be no list. */
export function refusingStreams(resolve: CodedFunction): CodedFunction {
  const check = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null || !(Symbol.asyncIterator in value)) return value
    throw new Error('a resolver gave an async iterable, which only "subscribe" may')
  }
  return (...args) => andThen(resolve(...args), check)
}

/** Runs a `__resolveType`. A compiled operation has no way to catch an error here, so it is logged instead. */
export function codedMemberOf(resolveType: CodedFunction, upstreams: Upstreams): TypeResolver {
  return (value, execution, info) => {
    const { id: requestId, log, freshness } = execution.request
    freshness?.spoil()
    try {
      const name = resolveType(value, contextOf(execution, upstreams), info)
      return typeof name === 'string' ? name : undefined
    } catch (err) {
      log.error({ requestId, err }, '__resolveType failed')
      return undefined
    }
  }
}

function contextOf(execution: Execution, upstreams: Upstreams): ResolverContext {
  execution.codeContext ??= createCodeContext(execution, upstreams)
  return execution.codeContext
}

function rethrow(error: unknown): never {
  throw classify(error)
}

/** Goes by the name, since users' code may have its own copy of graphql. */
function classify(error: unknown): Error {
  if (error instanceof DeliberateError) return error
  if (!(error instanceof Error) || error.name !== 'GraphQLError') return toWeftError(error)
  const { http: _forYoga, ...extensions } = (property(error, 'extensions') ?? {}) as Fields
  return new DeliberateError(error.message, { code: 'BAD_USER_INPUT', ...extensions })
}
