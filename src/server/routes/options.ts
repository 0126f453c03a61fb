import { z } from 'zod'
import { acrossKeys, complain, flag, hostName, httpMethod, oneOrMany, section, text } from '../../core/options/types.ts'
import type { Fields } from '../../core/values.ts'
import { pipelineOptions } from '../../pipeline/pipeline.ts'
import { GRAPHQL_PATH, HEALTH_PATH, OPENAPI_PATH, READY_PATH } from '../bff.ts'
import { isPath } from '../target.ts'
import { matchOptions } from './match.ts'
import { changePatterns } from './path-pattern.ts'
import { proxyOptions } from './proxy/options.ts'

/** Those under `/auth/` are kept free for Weft's own use. */
const RESERVED_PATHS = [
  GRAPHQL_PATH,
  HEALTH_PATH,
  READY_PATH,
  OPENAPI_PATH,
  ...['login', 'callback', 'session', 'logout', 'backchannel-logout'].map((name) => `/auth/${name}`),
]

export function isReservedPath(path: string): boolean {
  return RESERVED_PATHS.some((reserved) => isPath(path, reserved))
}

const UNSET_PATH = '/unset'

const path = text(UNSET_PATH).superRefine((given, context) => {
  const outsidePatterns = changePatterns(given, () => '')
  if (!given.startsWith('/')) complain(context, 'must start with "/"')
  else if (/[?#]/.test(outsidePatterns))
    complain(context, 'must not have a query; parameters become variables by themselves')
  else if (/\{\w+\}/.test(outsidePatterns)) complain(context, 'must capture a segment as :name, not as {name}')
  else if (/\/(\.\.?(\/|$)|\/)/.test(outsidePatterns)) complain(context, 'must not have an empty, "." or ".." segment')
})

const ACTIONS = ['operation', 'proxy', 'transcode']

/** The `path` of a `transcode` route: what stands before the paths of its rules. */
const PREFIX = /^(\/[\w.~-]+)*\/\*$/

const routeOptions = section({
  path: path.optional().describe(':name captures a segment, :id(\\d+) one that fits, and a final * the rest.'),
  methods: oneOrMany(httpMethod())
    .refine((methods) => methods.length > 0, 'must not be empty')
    .optional()
    .describe('Default: GET for a query, POST for a mutation, and else all.'),
  host: hostName().optional().describe('The route takes only requests for this host, on any port.'),
  match: matchOptions.optional().describe('Headers and query parameters that a request must have.'),
  operation: text().optional().describe('A file with the GraphQL operation to run.'),
  proxy: proxyOptions.optional().describe('Passes the request on to a REST upstream.'),
  transcode: section({ upstream: text().describe('The name of a gRPC upstream.') })
    .optional()
    .describe("Serves a gRPC upstream's google.api.http rules. A path such as /inventory/* goes before theirs."),
  pipeline: pipelineOptions.describe("Filters that run after the shared ones and the BFF's."),
  anonymous: flag().default(false).describe('Whether callers without credentials get through "auth".'),
})
  .check(acrossKeys(checkAction))
  .transform((route) => ({ ...route, path: route.path ?? '/*' }))

function checkAction(given: Fields, context: z.core.$RefinementCtx): void {
  const [action, second] = ACTIONS.filter((key) => given[key] !== undefined)
  if (!action) complain(context, `a route needs an action: one of ${ACTIONS.join(', ')}`)
  if (second) complain(context, `a route has one action, and this one already has "${action}"`, [second])
  if (!action || second) return

  if (action !== 'transcode' && given.path === undefined) complain(context, 'is required', ['path'])
  if (action === 'transcode' && typeof given.path === 'string' && given.path !== UNSET_PATH && !PREFIX.test(given.path))
    complain(context, 'must be a prefix for the paths of the rules, such as /inventory/*, or be left out', ['path'])
}

export const routesOptions = z.array(routeOptions).default([])

/** `namespace` is the prefix that a service has put before its `path`. */
export type RouteOptions = z.output<typeof routeOptions> & { namespace?: string }
