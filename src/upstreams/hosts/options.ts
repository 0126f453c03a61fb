import { isIP } from 'node:net'
import { z } from 'zod'
import { alsoWritten, type JsonSchema } from '../../core/options/spellings.ts'
import {
  choice,
  complain,
  duration,
  hostName,
  integer,
  type Option,
  oneOrMany,
  section,
  templatedText,
  text,
} from '../../core/options/types.ts'
import { Template } from '../../core/template/template.ts'
import { type Fields, isFields, property } from '../../core/values.ts'

type Context = z.core.$RefinementCtx

/** One of an upstream's URLs. */
export interface Target {
  url: string
  weight: number
}

const HEAVIEST = 65_535

function isMap(given: unknown): given is Fields {
  return isFields(given) && !(given instanceof Template)
}

/** Whether it stands in for a URL from a variable that is not set. */
export function isUnsetUrl(url: string | undefined): boolean {
  return url?.endsWith('//unset.invalid') ?? false
}

/** A URL, or a list of URLs and `{ url, weight }`. */
export function targets(url: Option<string>): Option<Target[]> {
  const weighted = section({
    url: url.describe("One host's URL."),
    weight: integer(0, HEAVIEST).default(1).describe('Its share of the calls. With 0 it gets none.'),
  })
  // A bare URL is checked here, so that its mistakes are named after the key that it was written under.
  function spelledOut(given: unknown, context: Context): unknown {
    if (isMap(given)) return given
    for (const { message } of url.safeParse(given).error?.issues ?? []) complain(context, message)
    return { url: given }
  }
  const bareUrl = ({ properties }: JsonSchema): JsonSchema[] => [properties?.url as JsonSchema]
  return oneOrMany(z.preprocess(spelledOut, alsoWritten(weighted, bareUrl))).superRefine(checkTargets)
}

function checkTargets(list: Target[], context: Context): void {
  if (list.length === 0) complain(context, 'needs a URL')
  else if (list.every(({ weight }) => weight === 0)) complain(context, 'needs a host whose weight is above 0')
  const urls = list.map(({ url }) => (URL.canParse(url) ? new URL(url).href : url))
  for (const [at, url] of urls.entries()) {
    const isRepeated = urls.indexOf(url) < at && !isUnsetUrl(list[at]?.url)
    if (isRepeated) complain(context, 'this URL is already in the list; give it a "weight" instead', [at])
  }
}

const hashed = section({
  hash: templatedText(['auth', 'headers', 'params', 'query', 'request'])
    .refine(
      ({ references, unsetVariables }) => references.length + unsetVariables.length > 0,
      'must look something up in the request, such as ${auth.sub}',
    )
    .describe('Calls for which this has the same value go to the same host.'),
})

const strategy = choice(['roundRobin', 'leastRequests'])

/** zod names the mistakes inside neither side of a union, so the side is chosen first. */
function checkBalance(given: unknown, context: Context): unknown {
  const { error } = (isMap(given) ? hashed : strategy).safeParse(given, { reportInput: true })
  for (const issue of error?.issues ?? []) context.addIssue({ ...issue })
  return given
}

const health = section({
  path: text('/')
    .refine((path) => /^\/[!"$-~]*$/.test(path), 'must be a path that starts with "/", such as /healthz')
    .optional()
    .describe("From the host's root. A 2xx passes. Default for GraphQL: it is asked for { __typename }."),
  interval: duration().prefault('5s').describe('The pause between two checks of a host.'),
  timeout: duration().prefault('3s').describe('For one check.'),
  fails: integer(1).default(3).describe('The failed checks in a row that take a host out.'),
  passes: integer(1).default(3).describe('The passed checks in a row that bring it back.'),
})

const tls = section({
  ca: text().optional().describe("A PEM file with the authorities to trust. Default: Node's own."),
  cert: text().optional().describe("A PEM file with the gateway's certificate, for mutual TLS."),
  key: text().optional().describe('A PEM file with the key of that certificate.'),
  serverName: hostName()
    .refine((name) => !isIP(name), 'must be a name, not an address')
    .optional()
    .describe("The name that a host's certificate must have. Default: the one in its URL."),
})

export const hostOptions = {
  balance: z
    .preprocess(checkBalance, z.union([strategy, hashed]))
    .default('roundRobin')
    .describe('How a host is chosen: roundRobin, leastRequests or { hash }. All honour weights.'),
  dns: section({ refresh: duration().prefault('30s').describe('How often the names are looked up.') })
    .optional()
    .describe("Makes a host of every address of a URL's name."),
  health: health.optional().describe('Checks each host in the background. gRPC uses grpc.health.v1.'),
  tls: tls.optional().describe('Certificates for https URLs. They are read again on reload.'),
}

export type HostOptions = z.output<z.ZodObject<typeof hostOptions>>
export type HealthOptions = z.output<typeof health>
export type TlsOptions = z.output<typeof tls>

/** The rules that tie these keys to an upstream's protocol and URLs. */
export function checkHostKeys(given: Fields, protocol: string, context: Context): void {
  const { health, tls, [protocol]: list } = given
  if (isMap(health) && protocol === 'rest' && !('path' in health)) {
    complain(context, 'needs a "path" to ask for, such as /healthz', ['health'])
  }
  if (isMap(health) && protocol === 'grpc' && 'path' in health) {
    complain(context, 'is not for a "grpc" upstream, which is checked by grpc.health.v1', ['health', 'path'])
  }
  if (!isMap(tls)) return
  if ('cert' in tls !== 'key' in tls) complain(context, 'needs both "cert" and "key", or neither', ['tls'])
  const urls = (Array.isArray(list) ? list : []).map((target) => String(property(target, 'url')))
  if (urls.some((url) => /^http:/i.test(url) && !isUnsetUrl(url))) {
    complain(context, 'needs every URL of the upstream to start with https://', ['tls'])
  }
}
