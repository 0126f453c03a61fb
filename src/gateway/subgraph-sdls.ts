import { type DocumentNode, parse, Source } from 'graphql'
import { digest } from '../core/digest.ts'
import { messageOf } from '../core/errors.ts'
import { documentOf } from '../schema/ast.ts'
import { LOCAL } from '../schema/composition.ts'
import { readGraphqlFile } from '../schema/graphql-files.ts'
import type { SubgraphSource } from '../schema/subgraphs/subgraph.ts'
import type { Upstream } from '../upstreams/upstream.ts'
import type { Declared } from './assemble-upstreams.ts'

/** A GraphQL upstream that has no `sdl` file. */
export interface Asked {
  upstream: Upstream
  /** The same for as long as its name and URL are. */
  key: string
  service: string | undefined
}

/** The SDL to compile with. With a `failure`, a `text` is the last good one. */
export interface SdlAnswer {
  text?: string | undefined
  failure?: string | undefined
  /** Set where the service may now say something else. */
  isPassedOver?: boolean
}

export type SdlOf = (asked: Asked) => Promise<SdlAnswer>

export interface SubgraphSdls {
  sources: SubgraphSource[]
  asked: (Asked & SdlAnswer)[]
  /** Whether some subgraph is left out, since it is away and no SDL of it is known. */
  isIncomplete: boolean
  /** Whether some SDL has a mistake that has been reported. */
  isDamaged: boolean
}

/** Whether a subgraph's answer differs from what was compiled. An answer from one that was away always does. */
export function isNews(compiled: SdlAnswer, text: string | undefined): boolean {
  return compiled.text !== text || compiled.failure !== undefined
}

const MOST_TOKENS = 2_000_000

/** Reads or asks for the SDL of each GraphQL upstream, all side by side. `isNeeded` tells those that may not be away. */
export async function subgraphSdls(
  declared: readonly Declared[],
  sdlOf: SdlOf,
  isNeeded: (one: Declared) => boolean,
): Promise<SubgraphSdls> {
  const found: SubgraphSdls = { sources: [], asked: [], isIncomplete: false, isDamaged: false }
  const subgraphs = declared.filter(({ options }) => options.graphql)
  const answers = await Promise.all(subgraphs.map((one) => (one.options.sdl ? undefined : ask(one, sdlOf))))

  for (const [at, one] of subgraphs.entries()) {
    const { upstream, options, site, service } = one
    const label =
      service && service.options.name !== upstream.name
        ? `"${upstream.name}" (of the service "${service.options.name}")`
        : `"${upstream.name}"`
    if (upstream.name === LOCAL) site.error(`"${LOCAL}" is the local SDL's name among subgraphs; choose another`)
    const answer = answers[at]
    if (answer) found.asked.push(answer)
    if (answer?.failure) reportAway(one, answer, label, isNeeded(one))

    const sdl = options.sdl
      ? readGraphqlFile(site.resolve(options.sdl), site.at('sdl'))
      : parsed(answer?.text, one, label)
    if (options.sdl && sdl?.definitions.length === 0)
      site.at('sdl').error('this file has no types; did its export fail?')
    if (sdl) found.sources.push({ upstream, sdl, site, label })
    else if (answer && answer.text === undefined) found.isIncomplete = true
    else found.isDamaged = true
  }
  return found
}

async function ask({ upstream, options, service }: Declared, sdlOf: SdlOf): Promise<Asked & SdlAnswer> {
  const asked = { upstream, key: digest(`${upstream.name} ${options.graphql}`), service: service?.options.name }
  return { ...asked, ...(isUnsetUrl(options.graphql) ? { failure: 'its URL is not set' } : await sdlOf(asked)) }
}

export function isUnsetUrl(url: string | undefined): boolean {
  return url?.endsWith('//unset.invalid') ?? false
}

/** A check cannot vouch for a graph that it has not seen, unless it was knowingly run without the environment. */
function reportAway({ site, options }: Declared, { text, failure }: SdlAnswer, label: string, isNeeded: boolean): void {
  const said = `cannot get the SDL of ${label}: ${failure}`
  const isInspected = site.loading.purpose !== 'serve' && !isUnsetUrl(options.graphql)
  if (isNeeded || (isInspected && text === undefined)) site.at('graphql').error(said)
  else
    site
      .at('graphql')
      .warn(`${said}; ${text === undefined ? 'it is left out until it answers' : 'its last good one is used'}`)
}

function parsed(text: string | undefined, { site, upstream }: Declared, label: string): DocumentNode | undefined {
  try {
    if (text?.trim() === '') return documentOf([])
    return text === undefined
      ? undefined
      : parse(new Source(text, `<SDL of ${upstream.name}>`), { maxTokens: MOST_TOKENS })
  } catch (error) {
    site.at('graphql').error(`${label} sent an SDL that cannot be read: ${messageOf(error)}`)
    return undefined
  }
}
