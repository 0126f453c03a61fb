import { composeServices } from '@theguild/federation-composition'
import { type DocumentNode, GraphQLError, parse } from 'graphql'
import { messageOf } from '../../core/errors.ts'
import { Site } from '../../core/options/site.ts'
import { Problems } from '../../core/problems.ts'
import { siteOf } from '../applied.ts'
import { ROOT_TYPES, typesOf } from '../ast.ts'
import { rootsOf } from '../build-schema.ts'
import { type Composition, LOCAL } from '../composition.ts'
import type { LocalSdl } from '../sdl.ts'
import { type Party, partiesTo, reportCompositionError } from './composition-errors.ts'
import { asSubgraph, selfContained } from './local-subgraph.ts'
import type { Subgraph } from './subgraph.ts'
import { readOwnership } from './supergraph.ts'
import { wholeDocument } from './whole-document.ts'

export { describeSubgraph } from './subgraph.ts'

type IsCoded = (coordinate: string) => boolean

/** Joins the local SDL and the subgraphs into one graph. It gives `undefined` where a problem has been reported. */
export function compose(
  sdl: LocalSdl,
  list: readonly Subgraph[],
  isCoded: IsCoded,
  site: Site,
): Composition | undefined {
  const errorsBefore = site.problems.errorCount
  if (`${Object.values(rootsOf(sdl.document))}` !== `${ROOT_TYPES}`) {
    const definition = sdl.document.definitions.find(({ kind }) => kind.startsWith('Schema'))
    siteOf(definition, site.loading).error('beside subgraphs, the root types must be Query, Mutation and Subscription')
  }
  const local = selfContained(sdl, list, site.loading)
  if (site.problems.errorCount > errorsBefore) return undefined

  const { supergraphSdl, errors = [] } = runComposer(local, list, isCoded)
  const localParty: Party = { name: LOCAL, label: 'the local SDL', types: typesOf(local), site }
  for (const error of errors) reportCompositionError(error, [localParty, ...list], site)
  if (!supergraphSdl) return undefined

  const supergraph = parse(supergraphSdl, { noLocation: true })
  const subgraphs = new Map(list.map((subgraph) => [subgraph.name, subgraph]))
  const parts = { supergraph, local, extended: sdl.extended, subgraphs, ...readOwnership(supergraph, subgraphs) }
  return { ...parts, document: wholeDocument(parts) }
}

const NEEDS_ANOTHER = /^(EXTENSION_WITH_NO_BASE|EXTERNAL_MISSING_ON_BASE|INTERFACE_OBJECT_USAGE_ERROR|SATISFIABILITY)/

/** While a subgraph is away, this leaves out the others that cannot do without it. It reports nothing. */
export function thoseThatStandAlone(
  subgraphs: readonly Subgraph[],
  sdlWith: (subgraphs: readonly Subgraph[], site: Site) => LocalSdl,
  isCoded: IsCoded,
  { loading, place }: Site,
): readonly Subgraph[] {
  const unheard = new Site({ ...loading, problems: new Problems() }, () => place)
  for (let left = subgraphs; ; ) {
    const local = selfContained(sdlWith(left, unheard), left, unheard.loading)
    const { errors = [] } = runComposer(local, left, isCoded)
    const lacking = errors.filter(({ extensions }) => NEEDS_ANOTHER.test(String(extensions.code)))
    const dependent = new Set<Party>(lacking.flatMap((error) => partiesTo(error, left)))
    if (dependent.size === 0) return left
    left = left.filter((subgraph) => !dependent.has(subgraph))
  }
}

function runComposer(
  local: DocumentNode,
  subgraphs: readonly Subgraph[],
  isCoded: IsCoded,
): { supergraphSdl?: string | undefined; errors?: GraphQLError[] | undefined } {
  const services = [{ name: LOCAL, typeDefs: asSubgraph(local, isCoded) }, ...subgraphs]
  try {
    return composeServices(services.map(({ name, typeDefs }) => ({ name, typeDefs, url: name })))
  } catch (error) {
    return { errors: [new GraphQLError(messageOf(error))] }
  }
}
