import { buildSubgraphSchema } from '@apollo/subgraph'
import { makeExecutableSchema } from '@graphql-tools/schema'
import { stitchingDirectives } from '@graphql-tools/stitching-directives'
import { parse } from 'graphql'
import { useServer } from 'graphql-ws/use/ws'
import { createYoga } from 'graphql-yoga'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { startBackend } from './backend.ts'

const IMPORTS = [
  ...['key', 'external', 'requires', 'provides', 'shareable', 'override', 'inaccessible', 'interfaceObject', 'tag'],
  ...['authenticated', 'requiresScopes', 'policy'],
].map((name) => `"@${name}"`)

export const LINK = `extend schema @link(url: "https://specs.apollo.dev/federation/v2.7", import: [${IMPORTS}])\n`

// Each of these gives a schema that other people's code has built.

export const federation1 = (sdl, resolvers = {}) => buildSubgraphSchema({ typeDefs: parse(sdl), resolvers })

export const federation2 = (sdl, resolvers = {}) => federation1(LINK + sdl, resolvers)

export const plain = (sdl, resolvers = {}) => makeExecutableSchema({ typeDefs: sdl, resolvers })

export function stitching(sdl, resolvers = {}) {
  const { allStitchingDirectivesTypeDefs, stitchingDirectivesValidator } = stitchingDirectives()
  const typeDefs = `${allStitchingDirectivesTypeDefs}\n${sdl}\nextend type Query { _sdl: String! }`
  return stitchingDirectivesValidator(plain(typeDefs, [resolvers, { Query: { _sdl: () => typeDefs } }]))
}

const ASKS_FOR_SDL = /_service|_sdl|__schema/

/**
 * Serves a schema with Yoga, over HTTP, SSE and graphql-ws. `operations` has each `{ query, variables, headers }` but
 * those that ask for the SDL. Setting `schema` deploys another, and setting `answer` replaces Yoga for operations.
 */
export async function startSubgraph(schema) {
  const subgraph = { schema, operations: [], answer: undefined }
  const yoga = createYoga({ schema: () => subgraph.schema, logging: false })

  const backend = await startBackend({
    async '/graphql'(request, response) {
      const { headers, body } = request
      const operation = { ...JSON.parse(body), headers }
      if (!ASKS_FOR_SDL.test(operation.query)) {
        subgraph.operations.push(operation)
        if (subgraph.answer) return subgraph.answer(request, response)
      }
      const reply = await yoga.fetch('http://subgraph/graphql', { method: 'POST', headers, body })
      await send(reply, response)
    },
  })

  const sockets = new WebSocketServer({ server: backend.server, path: '/graphql' })
  const onSubscribe = ({ extra, connectionParams }, _id, payload) =>
    void subgraph.operations.push({ ...payload, headers: extra.request.headers, connectionParams })
  useServer({ schema: () => subgraph.schema, onSubscribe }, sockets)
  async function stop() {
    for (const socket of sockets.clients) socket.terminate()
    await backend.stop()
  }
  onTestFinished(stop)

  const { restart, requests } = backend
  return Object.assign(subgraph, { upstream: { graphql: `${backend.url}/graphql` }, sockets, requests, stop, restart })
}

/** Writes no faster than the gateway reads, and ends a subscription when the gateway leaves. */
async function send(reply, response) {
  const reader = reply.body.getReader()
  response.on('close', () => reader.cancel().catch(() => undefined))
  response.writeHead(reply.status, { 'content-type': reply.headers.get('content-type') })
  while (!response.destroyed) {
    const { done, value } = await reader.read().catch(() => ({ done: true }))
    if (done) break
    await new Promise((resolve) => response.write(value, resolve))
  }
  response.end()
}

/** Starts a subgraph for each schema, and gives them with the `config` that names them. */
export async function startSubgraphs(schemas) {
  const subgraphs = {}
  for (const [name, schema] of Object.entries(schemas)) subgraphs[name] = await startSubgraph(schema)
  const upstreams = Object.fromEntries(Object.entries(subgraphs).map(([name, { upstream }]) => [name, upstream]))
  return { ...subgraphs, config: { upstreams } }
}
