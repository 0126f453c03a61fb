import { mediaTypeOf } from '../../core/headers.ts'
import type { ServedRequest } from '../../core/request.ts'
import { type Fields, isFields, isMissing } from '../../core/values.ts'
import { parseClientJson } from '../body.ts'
import { notJson } from '../routes/route-variables.ts'

export interface Params {
  query: string
  operationName?: string | null
  variables?: Fields | null
}

/** Weft reads the request itself, for its limits and its exact integers. No form is taken: any site can post one. */
export async function readParams(request: ServedRequest): Promise<unknown> {
  if (request.method === 'POST') {
    const type = mediaTypeOf(request.headers)
    if (type === 'application/graphql') return { query: await request.text() }
    if (type === 'application/json' || type === 'application/graphql+json') return (await request.json()) ?? null
    throw notJson()
  }
  const { query, operationName, variables, extensions } = request.query
  const json = (text: unknown, name: string): unknown =>
    text ? parseClientJson(String(text), `"${name}"`, request.limits) : undefined
  return { query, operationName, variables: json(variables, 'variables'), extensions: json(extensions, 'extensions') }
}

/** Whether parameters are of the right types, with no others beside them. */
export function isPlain(params: unknown): params is Params {
  if (!isFields(params) || typeof params.query !== 'string') return false
  for (const name in params) {
    const value = params[name]
    if (name === 'query' || isMissing(value)) continue
    const fits =
      name === 'operationName'
        ? typeof value === 'string'
        : (name === 'variables' || name === 'extensions') && isFields(value)
    if (!fits) return false
  }
  return true
}
