import { z } from 'zod'
import { alsoWritten, type JsonSchema } from '../core/options/spellings.ts'
import {
  acrossKeys,
  choice,
  complain,
  duration,
  httpUrl,
  integer,
  oneOrMany,
  section,
  text,
} from '../core/options/types.ts'
import { Template } from '../core/template/template.ts'
import { isFields } from '../core/values.ts'
import { headerRuleOptions } from './header-rules.ts'
import { breakerOptions } from './layers/breaker.ts'
import { concurrencyOptions } from './layers/concurrency.ts'

const protoFiles = section({
  files: oneOrMany(text()).describe('Proto files or globs.'),
  include: oneOrMany(text()).default([]).describe('Folders in which imports are looked for.'),
})

const proto = z.preprocess(
  (given) => (isFields(given) && !(given instanceof Template) ? given : { files: given }),
  alsoWritten(protoFiles, ({ properties }) => [properties?.files as JsonSchema]),
)

const baseUrl = httpUrl().refine((url) => !/[?#]/.test(url), 'must not have a query or a fragment')

const serverUrl = baseUrl.refine(
  (url) => !URL.canParse(url) || new URL(url).pathname === '/',
  'must be a host and port, with no path',
)

const PROTOCOLS = ['rest', 'grpc', 'graphql']
const PROTOCOL_OF_KEY = { proto: 'grpc', sdl: 'graphql', refresh: 'graphql', subscriptions: 'graphql' }

export const upstreamOptions = section({
  rest: baseUrl.optional().describe('The base URL of a REST backend.'),
  grpc: serverUrl.optional().describe('The URL of a gRPC backend: http for plain text, https for TLS.'),
  proto: proto.optional().describe("A gRPC backend's proto file, a list of them, or { files, include }."),
  graphql: httpUrl().optional().describe('The URL of a subgraph, or of any other GraphQL service.'),
  sdl: text().optional().describe("A file with the GraphQL service's SDL. Default: it is asked from the service."),
  refresh: duration().optional().describe('How often the service is asked for its SDL again. Default: 30s.'),
  subscriptions: choice(['ws', 'sse']).optional().describe('How the service streams. Default: ws, for graphql-ws.'),
  ...headerRuleOptions,
  timeout: duration().prefault('10s').describe('For one call with its retries.'),
  retries: integer(0, 10).default(2).describe('How often a read is tried again.'),
  breaker: breakerOptions.prefault({}).describe('When to stop calling a failing backend. false switches it off.'),
  concurrency: concurrencyOptions.prefault({}).describe('How many calls may run, and wait, at once.'),
}).check(
  acrossKeys((given, context) => {
    const has = (key: string): boolean => key in given
    const [protocol, second] = PROTOCOLS.filter(has)
    if (!protocol || second) {
      complain(context, 'needs one of "rest", "grpc" and "graphql", with the URL of the backend')
      return
    }
    if (has('grpc') && !has('proto')) complain(context, 'needs "proto", the file that describes the service')
    if (has('sdl') && has('refresh')) complain(context, 'is for an SDL that is asked from the service', ['refresh'])
    for (const [key, needed] of Object.entries(PROTOCOL_OF_KEY)) {
      if (has(key) && protocol !== needed) complain(context, `is for a "${needed}" upstream only`, [key])
    }
  }),
)

export type UpstreamOptions = z.output<typeof upstreamOptions>
