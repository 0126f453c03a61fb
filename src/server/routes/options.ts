import { z } from 'zod'
import { complain, flag, hostName, httpMethod, oneOrMany, section, text } from '../../core/options/types.ts'
import { pipelineOptions } from '../../pipeline/pipeline.ts'
import { GRAPHQL_PATH, HEALTH_PATH, READY_PATH } from '../bff.ts'

/** Those from `/openapi.json` on are kept free for Weft's own use. */
export const RESERVED_PATHS = [
  GRAPHQL_PATH,
  HEALTH_PATH,
  READY_PATH,
  '/openapi.json',
  ...['login', 'callback', 'session', 'logout', 'backchannel-logout'].map((name) => `/auth/${name}`),
]

const path = text('/unset').superRefine((given, context) => {
  const outsidePatterns = given.replace(/\(.*?\)(?=\/|$)/g, '')
  if (!given.startsWith('/')) complain(context, 'must start with "/"')
  else if (/[?#]/.test(outsidePatterns))
    complain(context, 'must not have a query; parameters become variables by themselves')
  else if (/\{\w+\}/.test(outsidePatterns)) complain(context, 'must capture a segment as :name, not as {name}')
  else if (/\/(\.\.?(\/|$)|\/)/.test(outsidePatterns)) complain(context, 'must not have an empty, "." or ".." segment')
})

const routeOptions = section({
  path: path.describe(':name captures a segment, :id(\\d+) one that fits, and a final * the rest.'),
  methods: oneOrMany(httpMethod())
    .refine((methods) => methods.length > 0, 'must not be empty')
    .optional()
    .describe('Default: GET for a query, POST for a mutation.'),
  host: hostName().optional().describe('The route takes only requests for this host, on any port.'),
  operation: text().describe('A file with the GraphQL operation to run.'),
  pipeline: pipelineOptions.describe("Filters that run after the shared ones and the BFF's."),
  anonymous: flag().default(false).describe('Whether callers without credentials get through "auth".'),
})

export const routesOptions = z.array(routeOptions).default([])

export type RouteOptions = z.output<typeof routeOptions>
