import { gatewayFor } from './gateway.ts'
import { startSubgraphs } from './subgraph.ts'

/** Both ways in which an operation can reach subgraphs, for `describe.each`. */
export const PATHS = [
  ['with a fetch plan', {}],
  ['stitched', { withoutFetchPlan: true }],
]

/**
 * A running gateway over a subgraph for each of `schemas`. `more` has the `local` SDL and the `routes` of its upstream
 * `api`, and else what `gatewayFor` takes.
 */
export async function federated(schemas, { local = 'scalar Unused', routes = {}, ...more } = {}) {
  const { config, ...subgraphs } = await startSubgraphs(schemas)
  const gateway = await gatewayFor(local, routes, { ...more, config: { ...config, ...more.config } })
  return { ...gateway, ...subgraphs }
}

/** Every representation that a subgraph has been sent. */
export function keysSentTo({ operations }) {
  const values = operations.flatMap(({ variables = {} }) => Object.entries(variables))
  return values.flatMap(([name, value]) => (name.includes('representations') ? value : []))
}

/** The text of every operation that these subgraphs have been sent. */
export function textSentTo(...subgraphs) {
  return subgraphs.flatMap(({ operations }) => operations.map(({ query }) => query)).join('\n')
}
