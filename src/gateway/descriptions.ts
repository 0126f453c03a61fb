import { isAllowedHost } from '../admin/options.ts'
import { digest } from '../core/digest.ts'
import { gatewayRequest } from '../core/own-request.ts'
import type { OutgoingHeaders } from '../upstreams/call.ts'
import { HeaderRules } from '../upstreams/header-rules.ts'
import { isUrl, type UpstreamOptions } from '../upstreams/options.ts'
import { type Answered, type Asked, answerOf, reportAway, type SdlOf } from './asked.ts'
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

function questionFor({ options, service }: Configured, allowHosts: readonly string[]): Question | undefined {
  const { rest = '', openapi, expose, grpc, proto } = options
  if (grpc && !proto) {
    const ask: Question['ask'] = async (timeout) =>
      (await import('../upstreams/grpc/reflection.ts')).askDescriptors(grpc, fixedHeaders(options), timeout)
    return { url: grpc, key: 'grpc', ask }
  }
  if (!openapi || !isUrl(openapi) || !expose) return undefined

  // The upstream's headers may hold its secrets, so they go to its own server alone.
  function headersFor(url: URL): OutgoingHeaders | undefined {
    if (service?.isPublished && !isAllowedHost(url.href, allowHosts)) return undefined
    return url.origin === new URL(rest).origin ? fixedHeaders(options) : {}
  }
  const ask: Question['ask'] = async (timeout) =>
    (await import('../schema/imports/openapi/fetch-document.ts')).fetchDocument(openapi, { timeout, headersFor })
  return { url: openapi, key: 'openapi', ask }
}

/** Those of an upstream's `headers` that need no caller. */
function fixedHeaders({ headers, timeout }: UpstreamOptions): OutgoingHeaders {
  const request = gatewayRequest(timeout)
  request.deadline.clear()
  return HeaderRules.forPublic(headers).headersFor({ request })
}
