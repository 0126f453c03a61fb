import { type ExecutionResult, GraphQLError } from 'graphql'
import { markIntegers } from '../../core/marked-integers.ts'
import type { Reply } from '../../core/reply.ts'
import { type Fields, isFields, property } from '../../core/values.ts'

/** An operation's reply, in the forms that graphql-ws sends: as `error`, as one `next`, or as many. */
export type Answer = GraphQLError[] | ExecutionResult | AsyncIterable<ExecutionResult>

const CODE_OF_STATUS: Record<number, string> = {
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  404: 'NOT_FOUND',
  409: 'CONFLICT',
  429: 'RATE_LIMITED',
}

const NOT_A_RESULT = {
  errors: [{ message: 'A filter sent what is no GraphQL result.', extensions: { code: 'INTERNAL' } }],
}

export function answerOf({ status, body = '' }: Reply): Answer {
  if (typeof body === 'object' && Symbol.asyncIterator in body) {
    return status === 200 ? resultsOf(body[Symbol.asyncIterator]()) : refusalOf(undefined, status)
  }
  return status === 200 ? resultOf(body) : refusalOf(fieldsOf(body), status)
}

function fieldsOf(body: string | Uint8Array): Fields | undefined {
  try {
    const value: unknown = JSON.parse(markIntegers(typeof body === 'string' ? body : Buffer.from(body).toString()))
    return isFields(value) ? value : undefined
  } catch {
    return undefined
  }
}

function resultOf(body: string | Uint8Array): ExecutionResult {
  return (fieldsOf(body) ?? NOT_A_RESULT) as ExecutionResult
}

/** A filter of a user's own may refuse with any body. */
function refusalOf(body: Fields | undefined, status: number): GraphQLError[] {
  const code = CODE_OF_STATUS[status] ?? (status >= 500 ? 'INTERNAL' : 'BAD_USER_INPUT')
  const given = [property(body, 'errors')].flat().filter(isFields)
  const message = `The request was answered with status ${status}.`
  return (given.length > 0 ? given : [{}]).map((error) => {
    const shown = { message, extensions: { code }, ...error }
    return Object.assign(new GraphQLError(message), { toJSON: () => shown })
  })
}

function resultsOf(texts: AsyncIterator<string | Uint8Array>): AsyncIterable<ExecutionResult> {
  async function next(): Promise<IteratorResult<ExecutionResult>> {
    const { done, value } = await texts.next()
    return done ? { done, value: undefined } : { value: resultOf(value) }
  }
  return { [Symbol.asyncIterator]: () => ({ next, return: texts.return?.bind(texts) as never }) }
}
