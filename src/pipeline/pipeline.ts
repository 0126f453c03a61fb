import { z } from 'zod'
import { type Handler, stack } from '../core/handler.ts'
import type { Site } from '../core/options/site.ts'
import { alsoWritten, type JsonSchema } from '../core/options/spellings.ts'
import { acrossKeys, complain, section } from '../core/options/types.ts'
import type { Reply } from '../core/reply.ts'
import type { ServedRequest } from '../core/request.ts'
import { type Fields, isFields, mapFields } from '../core/values.ts'
import { auth } from './auth/auth.ts'
import { cache } from './cache/cache.ts'
import type { FilterContext, FilterKind, ReadyFilter, RequestLayer } from './filter.ts'
import { ip } from './ip.ts'
import { merge } from './merge/merge.ts'
import { userModule } from './module.ts'
import { policy } from './policy.ts'
import { rateLimit } from './rate-limit/rate-limit.ts'
import { transformRequest } from './transform/transform-request.ts'
import { transformResponse } from './transform/transform-response.ts'
import { validate } from './validate/validate.ts'
import { isAmong, type When, whenOptions } from './when.ts'

const FILTERS: Record<string, FilterKind<unknown>> = {
  auth,
  policy,
  ip,
  rateLimit,
  cache,
  validate,
  transformRequest,
  transformResponse,
  merge,
  module: userModule,
}

const entry = section({
  ...Object.fromEntries(Object.entries(FILTERS).map(([name, { options }]) => [name, options.optional()])),
  when: whenOptions.optional(),
}).check(
  acrossKeys(({ when, ...filters }, context) => {
    const [first, second] = Object.keys(filters)
    if (second) complain(context, 'each filter needs a list item of its own; put "- " before this one', [second])
    if (when && !first) complain(context, 'must stand beside a filter, in the same list item', ['when'])
  }),
)

const BARE_CACHE: JsonSchema[] = [{ const: 'cache' }, { const: { cache: null } as never }]

/** `- cache` and `- cache:` both mean `- cache: {}`. */
function withEmptyOptions(given: unknown): unknown {
  if (typeof given === 'string') return { [given]: {} }
  return isFields(given) ? mapFields(given, (options) => options ?? {}) : given
}

export const pipelineOptions = z
  .array(
    z.preprocess(
      withEmptyOptions,
      alsoWritten(entry, () => BARE_CACHE),
    ),
  )
  .default([])

export interface Stage extends ReadyFilter {
  name: string
  site: Site
  when: When | undefined
}

/** Creates the filters of one `pipeline` key. Shared ones are created once, so that all BFFs share their state. */
export async function createStages(entries: readonly Fields[], context: FilterContext): Promise<Stage[]> {
  const stages: Stage[] = []
  for (const [at, { when, ...entry }] of entries.entries()) {
    for (const [name, options] of Object.entries(entry)) {
      const site = context.site.at(at, name)
      const ready = await FILTERS[name]?.create(options, { ...context, site, when: when as When | undefined })
      // One that failed keeps its place, so that the filters after it are not blamed for lacking an identity.
      const filter = ready ?? { layer: (request, next) => next(request), givesIdentity: true }
      stages.push({ ...filter, ...(when ? { needsIdentity: true } : {}), name, site, when: when as When | undefined })
    }
  }
  return stages
}

export function givesIdentity(stages: readonly Stage[]): boolean {
  return stages.some((stage) => stage.givesIdentity)
}

/** Reports each filter that needs an identity before any can give one. */
export function checkOrder(stages: readonly Stage[]): void {
  for (const [at, { needsIdentity, name, site }] of stages.entries()) {
    if (needsIdentity && !givesIdentity(stages.slice(0, at))) {
      site.problems.error(
        site.placeOfKey,
        `"${name}" needs to know who is calling, and no "auth" filter comes before it`,
      )
    }
  }
}

/** Puts an action behind its filters. */
export function pipeline(
  stages: readonly Stage[],
  action: Handler<ServedRequest, Promise<Reply>>,
): Handler<ServedRequest, Promise<Reply>> {
  const layers = stages.filter(({ runsLast }) => !runsLast).map((stage) => firstThatApplies([stage]))
  return stack([...layers, firstThatApplies(stages.filter(({ runsLast }) => runsLast).reverse())], action)
}

function firstThatApplies([stage, ...others]: readonly Stage[]): RequestLayer | undefined {
  if (!stage?.when) return stage?.layer
  const { when, layer } = stage
  const otherwise = firstThatApplies(others) ?? ((request, next) => next(request))
  return (request, next) => (isAmong(when, request.identity) ? layer : otherwise)(request, next)
}
