import { looksLikeVariable } from '../../../core/options/check.ts'
import { hasDotSegment } from '../../../upstreams/rest/path.ts'
import { type Directive, type ImportedField, type Remark, TemplateText } from '../model.ts'
import { withBraces } from './colon-captures.ts'
import type { Importing } from './import-openapi.ts'
import { exampleDirective } from './notes.ts'
import { declaredParameters, type Parameter, readParameters } from './parameters.ts'
import { type Reply, readReply } from './reply.ts'
import { type RequestBody, readRequestBody } from './request-body.ts'
import { CannotWork, type Spot } from './spot.ts'

/** An operation that can work. */
export interface Operation {
  spot: Spot
  /** With its `{captures}`, and without a query. */
  path: string
  /** What some documents write into the path. */
  fixedQuery: Map<string, string>
  parameters: Parameter[]
  body: RequestBody | undefined
  reply: Reply
  remarks: Remark[]
}

/** grpc-gateway's documents have a pattern after the name. */
const CAPTURE = /\{([^{}=]*)(?:=[^{}]*)?\}/g

/** It throws `CannotWork`. */
export function readOperation(spot: Spot, pathItem: Spot, route: string, importing: Importing): Operation {
  const [written = '', query = ''] = withBraces(route, spot)
    .replace(/#.*/s, '')
    .replace(/\{[?&][^}]*\}/g, '')
    .split(/\?(.*)/s)
  const path = written.startsWith('/') ? written : `/${written}`
  if (spot.key === 'trace') throw new CannotWork('Weft does not send TRACE')
  if (hasDotSegment(path)) throw new CannotWork('its path has a "." or ".." segment')

  const declared = declaredParameters(spot, pathItem)
  const captures = [...path.matchAll(CAPTURE)].map(([, name = '']) => name)
  const pairs = [...new URLSearchParams(query)].filter(([name]) => name)
  const parameters = readParameters(declared, captures, new Map(pairs), importing)
  const fixedQuery = new Map(pairs.filter(([, value]) => !value.includes('{')))
  if ([...fixedQuery.values()].some(looksLikeVariable))
    throw new CannotWork('its path has a variable that nothing sets')
  const body = readRequestBody(spot, declared, importing)
  const operation = { spot, path, fixedQuery, parameters, body, reply: readReply(spot, importing), remarks: [] }
  if (!body || (spot.key !== 'get' && spot.key !== 'head')) return operation

  const why = `Weft sends no body with a ${spot.key.toUpperCase()}`
  if (body.argument.type !== body.sending.type) throw new CannotWork(why)
  return { ...operation, body: undefined, remarks: [{ place: () => spot.at('requestBody').place, message: why }] }
}

/** The field that calls an operation. `bound` has the templates of the parameters that are no arguments. */
export function fieldOf(
  operation: Operation,
  { upstream, ownHeaders }: Importing,
  bound: ReadonlyMap<Parameter, string> = new Map(),
): Required<Pick<ImportedField, 'type' | 'args' | 'directives'>> & Omit<ImportedField, 'name'> {
  const { spot, parameters, body, reply } = operation
  const templateOf = (parameter: Parameter): string => bound.get(parameter) ?? `\${args.${parameter.argument.name}}`
  const valuesIn = (wanted: Parameter['place']): [string, unknown][] =>
    parameters.filter(({ place }) => place === wanted).map((one) => [one.name, new TemplateText(templateOf(one))])
  const { sending } = body ?? {}
  const ofMedia = Object.entries({ accept: reply.accept, 'content-type': sending?.contentType })

  const args = {
    upstream,
    method: spot.key === 'get' ? undefined : Symbol.for(spot.key.toUpperCase()),
    path: pathOf(operation, templateOf),
    query: mapOf([...operation.fixedQuery, ...valuesIn('query')]),
    style: mapOf([...(sending?.style ?? []), ...parameters.map(({ name, queryStyle }): Entry => [name, queryStyle])]),
    serialize: mapOf(parameters.map(({ argument, valueStyle }) => [argument.name, valueStyle])),
    headers: mapOf([...ofMedia.filter(([name]) => !ownHeaders.includes(name)), ...valuesIn('header')]),
    cookies: mapOf(valuesIn('cookie')),
    body: body && new TemplateText('${args.input}'),
    encoding: sending?.encoding && Symbol.for(sending.encoding),
    files: sending?.files,
    result: reply.isUndescribed ? new TemplateText('${reply.body}') : undefined,
    statuses: reply.statuses,
  }
  const directives: Directive[] = [{ name: 'rest', args }, ...exampleDirective(reply.example)]
  return {
    description: [...new Set([spot.text('summary'), spot.text('description')])].filter(Boolean).join('\n\n'),
    isDeprecated: spot.get('deprecated') === true,
    args: [...parameters.filter((one) => !bound.has(one)), ...(body ? [body] : [])].map(({ argument }) => argument),
    type: reply.type,
    directives,
  }
}

type Entry = [string, unknown]

function mapOf(entries: readonly Entry[]): Map<string, unknown> | undefined {
  const given = entries.filter(([, value]) => value !== undefined)
  return given.length > 0 ? new Map(given) : undefined
}

/** What is left of the path is escaped, so that no document can write a template of its own. */
function pathOf({ path, parameters }: Operation, templateOf: (parameter: Parameter) => string): TemplateText {
  const pieces = path.split(CAPTURE).map((piece, at) => {
    const parameter = at % 2 === 1 && parameters.find(({ place, name }) => place === 'path' && name === piece)
    return parameter ? templateOf(parameter) : piece.replace(/[{}]|\$$/g, encodeURIComponent)
  })
  return new TemplateText(pieces.join(''))
}
