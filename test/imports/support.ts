import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { buildSchema, printType } from 'graphql'
import { formatProblem } from '../../src/core/problems.ts'
import { importOf } from '../../src/gateway/print-import.ts'
import { gatewayFor } from '../support/gateway.ts'
import { ROOT, writeProject } from '../support/project.ts'

/** Other people's documents, which are not part of the project. */
export const CORPUS = join(ROOT, '../shared/corpus')
export const HAS_CORPUS = existsSync(CORPUS)

export const [STRING, INTEGER, BOOLEAN] = ['string', 'integer', 'boolean'].map((type) => ({ type }))
export const ref = (name) => ({ $ref: `#/components/schemas/${name}` })
export const object = (properties, required?) => ({ type: 'object', properties, required })
export const listOf = (items) => ({ type: 'array', items })
export const json = (schema) => ({ content: { 'application/json': { schema } } })

export const documentOf = (paths, schemas = {}, openapi = '3.0.3') => ({ openapi, paths, components: { schemas } })

/** `GET /thing`, named `thing`, which gives `schema`. */
export const giving = (schema, more = {}) => ({
  '/thing': { get: { operationId: 'thing', responses: { 200: json(schema) }, ...more } },
})

/** `POST /thing`, named `send`, which takes `schema`. */
export const taking = (schema, type = 'application/json', encoding?) => ({
  '/thing': {
    post: { operationId: 'send', requestBody: { content: { [type]: { schema, encoding } } }, responses: { 204: {} } },
  },
})

/** A running gateway that exposes all of a document. */
export function gatewayForDocument(document, routes = {}, { schema = 'scalar Unused', upstream, files, ...more } = {}) {
  const exposed = { openapi: 'api.json', expose: ['*'], ...upstream }
  return gatewayFor(schema, routes, { ...more, upstream: exposed, files: { 'api.json': document, ...files } })
}

export function configFor(upstreams) {
  return { upstreams, bffs: { mobile: { port: 0 } } }
}

/** What `weft import` gives. `shapeOf` prints one type on one line, as a client sees it but for its descriptions. */
export async function imported(upstream, files = {}) {
  const folder = writeProject({ 'weft.yaml': configFor({ api: upstream }), ...files })
  const { text, warnings } = await importOf(join(folder, 'weft.yaml'), 'api')
  const build = () => buildSchema(`${text} scalar JSON scalar BigInt scalar DateTime`, { assumeValidSDL: true })
  const shapeOf = (name) =>
    printType(build().getType(name))
      .replace(/"""[\s\S]*?"""/g, '')
      .replace(/\s+/g, ' ')
      .trim()
  return { text, build, shapeOf, warnings: warnings.map((one) => formatProblem(one).replaceAll(`${folder}/`, '')) }
}

export function importedDocument(document, upstream = {}, files = {}) {
  return imported({ rest: 'http://127.0.0.1:1', openapi: 'api.json', ...upstream }, { 'api.json': document, ...files })
}
