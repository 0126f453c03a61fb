import { isAllowedHost } from '../admin/options.ts'
import { digest } from '../core/digest.ts'
import { gatewayRequest } from '../core/own-request.ts'
import type { Detour } from '../schema/imports/openapi/fetch-document.ts'
import type { OutgoingHeaders } from '../upstreams/call.ts'
import { HeaderRules } from '../upstreams/header-rules.ts'
import { askInTurn, heaviestFirst } from '../upstreams/hosts/ask-in-turn.ts'
import type { Endpoint } from '../upstreams/hosts/endpoint.ts'
import { loadTls } from '../upstreams/hosts/tls.ts'
import { isUrl, type UpstreamOptions } from '../upstreams/options.ts'
import { poolFor } from '../upstreams/rest/connections.ts'
import { type Answered, type Asked, answerOf, reportAway, type SdlOf, urlFor } from './asked.ts'
import type { Configured } from './assemble-upstreams.ts'

/** By upstream: what those say of themselves whose OpenAPI document is at a URL, or whose rpcs come by reflection. */
export type Descriptions = ReadonlyMap<string, Answered>

/** Asks all side by side. `isNeeded` tells those that may not be away. */
export async function askDescriptions(
  upstreams: readonly Configured[],
  sdlOf: SdlOf,
  { isNeeded, allowHosts }: { isNeeded(one: Configured): boolean; allowHosts: readonly string[] },
): Promise<Descriptions> {
  const descriptions = new Map<string, Answered>()
  const asking = upstreams.map(async (one) => {
    const question = questionFor(one, allowHosts)
    if (!question) return undefined
    const { name, options, site, service } = one
    const { url, key, ask } = question
    const { timeout, refresh = Number.POSITIVE_INFINITY } = options
    const asked = { name, key: digest(`${name} ${key} ${url}`), service: service?.options.name, timeout, refresh, ask }
    const answer = await answerOf(asked, url, sdlOf)
    reportAway(answer, `the description of "${name}"`, { url, site: site.at(key), isNeeded: isNeeded(one) })
    return answer
  })
  for (const answer of await Promise.all(asking)) if (answer) descriptions.set(answer.name, answer)
  return descriptions
}

interface Question extends Pick<Asked, 'ask'> {
  url: string
  /** The key of the config that has the URL. */
  key: 'openapi' | 'grpc'
}

function questionFor(one: Configured, allowHosts: readonly string[]): Question | undefined {
  const { openapi, expose, grpc, proto } = one.options
  if (grpc && !proto) return reflectionQuestion(one)
  return openapi && isUrl(openapi) && expose ? documentQuestion(one, openapi, allowHosts) : undefined
}

function reflectionQuestion({ options, site }: Configured): Question | undefined {
  const tls = loadTls(options.tls, site)
  if (!tls) return undefined
  async function ask(timeout: number): Promise<string> {
    const { askDescriptors } = await import('../upstreams/grpc/reflection.ts')
    return askInTurn(heaviestFirst(options.grpc ?? []), timeout, ({ url }, within) =>
      askDescriptors({ url, tls }, fixedHeaders(options), within),
    )
  }
  return { url: urlFor(options.grpc), key: 'grpc', ask }
}

function documentQuestion(
  { options, site, service }: Configured,
  document: string,
  allowHosts: readonly string[],
): Question | undefined {
  const tls = loadTls(options.tls, site)
  if (!tls) return undefined
  const { rest = [] } = options
  const originOf = ({ url }: Endpoint): string => new URL(url).origin
  const own = new Set(rest.map(originOf))

  // The upstream's headers and certificate may hold its secrets, so they go to its own servers alone.
  function headersFor(url: URL): OutgoingHeaders | undefined {
    if (service?.isPublished && !isAllowedHost(url.href, allowHosts)) return undefined
    return own.has(url.origin) ? fixedHeaders(options) : {}
  }

  /** `origin` is the host that stands in for all of the upstream's. */
  async function askWith(origin: string, timeout: number): Promise<string> {
    const { fetchDocument } = await import('../schema/imports/openapi/fetch-document.ts')
    const dispatcher = poolFor({ url: origin, tls })
    const detourFor = (url: URL): Detour | undefined => (own.has(url.origin) ? { origin, dispatcher } : undefined)
    return fetchDocument(document, { timeout, headersFor, detourFor }).finally(() => dispatcher.destroy())
  }

  const named = originOf({ url: document })
  const others = heaviestFirst(rest).map(originOf)
  const origins = own.has(named) ? [...new Set([named, ...others])] : others.slice(0, 1)
  return { url: document, key: 'openapi', ask: (timeout) => askInTurn(origins, timeout, askWith) }
}

/** Those of an upstream's `headers` that need no caller. */
function fixedHeaders({ headers, timeout }: UpstreamOptions): OutgoingHeaders {
  const request = gatewayRequest(timeout)
  request.deadline.clear()
  return HeaderRules.forPublic(headers).headersFor({ request })
}
