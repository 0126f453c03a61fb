import { digest } from '../../../core/digest.ts'
import { stringifyJson } from '../../../core/json.ts'
import type { Fields } from '../../../core/values.ts'
import type { PreparedOperation } from '../../../resolvers/operations/prepared-operation.ts'
import { pascalCase } from '../../../schema/imports/names.ts'
import type { Route } from '../route.ts'
import { Components, Names } from './components.ts'
import { problemSchema } from './failures.ts'
import { type RoutePath, readPath, templateOf } from './path.ts'
import { replySchema } from './reply.ts'
import { asJson, describeRequest } from './request.ts'
import { Security } from './security.ts'

/** One method of one route. */
interface Served {
  route: Route
  prepared: PreparedOperation
  path: RoutePath
  method: string
}

interface PathItem {
  /** What its template calls the captures. */
  names: string[]
  operations: Fields
}

/** The OpenAPI document, as JSON, of the operation routes among those that answer for one host. */
export function openApiDocument(bff: string, routes: readonly Route[]): string {
  const parts = { components: new Components(), security: new Security(), ids: new Names() }
  const items = new Map<string, PathItem>()
  for (const served of servedBy(routes)) {
    const { names, operations } = itemFor(served, items)
    operations[served.method.toLowerCase()] = describeOperation(served, names, parts)
  }

  const paths = Object.fromEntries([...items].map(([template, { operations }]) => [template, operations]))
  const components = { schemas: Object.fromEntries(parts.components.schemas), securitySchemes: parts.security.schemes }
  const version = digest(stringifyJson([paths, components])).slice(0, 12)
  return stringifyJson({ openapi: '3.1.0', info: { title: bff, version }, servers: [{ url: '/' }], paths, components })
}

/** A route with a host takes the place of its like without one. */
function servedBy(routes: readonly Route[]): Served[] {
  const winners = new Map<string, Served | undefined>()
  for (const route of routes.filter(({ rule, match }) => !rule && match.length === 0)) {
    const { prepared, host, methods } = route
    const path = readPath(route.path)
    for (const method of methods) {
      const key = JSON.stringify([
        method,
        path.texts,
        path.captures.map(({ name, pattern }) => pattern ?? name === '*'),
      ])
      if (host || !winners.has(key)) winners.set(key, prepared && { route, prepared, path, method })
    }
  }
  return [...winners.values()].flatMap((served) => served ?? [])
}

/**
 * To OpenAPI, paths that differ only in their captures are one, so they share the first one's names. Routes that also share
 * a method, and are told apart by a pattern, cannot.
 */
function itemFor({ path, method }: Served, items: Map<string, PathItem>): PathItem {
  for (const [template, item] of items) {
    const isSame = item.names.length === path.captures.length && templateOf(path, item.names) === template
    if (isSame && !item.operations[method.toLowerCase()]) return item
  }
  const unused = new Names()
  for (;;) {
    const names = path.captures.map(({ name }) => unused.claim(name === '*' ? 'rest' : name.replace(/\W/g, '_')))
    const template = templateOf(path, names)
    if (items.has(template)) continue
    const item = { names, operations: {} }
    items.set(template, item)
    return item
  }
}

function describeOperation(
  { route, prepared, path, method }: Served,
  names: readonly string[],
  { components, security, ids }: { components: Components; security: Security; ids: Names },
): Fields {
  const { name, description } = prepared.definition
  const operationId = ids.claim(name?.value ?? pascalCase(`${method.toLowerCase()} ${templateOf(path, names)}`))
  const hasBody = method !== 'HEAD'
  const problem = { 'application/problem+json': { schema: problemSchema(components) } }
  return {
    operationId,
    description: description?.value,
    ...describeRequest(prepared, { method, captures: path.captures, names }, components),
    responses: {
      200: {
        description: 'The data. What failed is null and listed in `_errors`; what fell back is listed in `_degraded`.',
        content: hasBody ? asJson(replySchema(prepared, operationId, components)) : undefined,
      },
      default: { description: 'The request was refused, or left no data.', content: hasBody ? problem : undefined },
    },
    security: security.of(route),
  }
}
