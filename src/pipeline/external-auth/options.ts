import { z } from 'zod'
import { HEADER_NAME } from '../../core/headers.ts'
import {
  acrossKeys,
  choice,
  complain,
  flag,
  headerName,
  lifetime,
  oneOrMany,
  section,
  setting,
  templatedText,
  text,
} from '../../core/options/types.ts'
import { REQUEST_SCOPES } from '../../core/template/template.ts'

const path = (): z.ZodType<string> =>
  text('/').refine(
    (given) => /^\/[!-~]*$/.test(given),
    'must start with "/", and have no space or letter that needs encoding',
  )

const cache = section({
  ttl: lifetime().prefault('60s').describe('How long a verdict that lets a caller in is used.'),
  key: oneOrMany(templatedText(REQUEST_SCOPES))
    .refine((keys) => keys.length > 0, 'must not be empty')
    .optional()
    .describe('What a verdict is kept under: the first of these with a value. Default: all that is sent.'),
  clearOn: oneOrMany(path()).default([]).describe("A request to one of these paths ends its caller's verdicts."),
})

export const externalAuthOptions = section({
  upstream: text().describe('The REST upstream that decides.'),
  path: path().default('/').describe('The path at which it is asked.'),
  method: choice(['POST', 'GET'], (name) => name.toUpperCase())
    .default('POST')
    .describe('POST sends a JSON body that describes the request. GET sends headers only.'),
  forward: oneOrMany(choice(['path', 'query', 'headers', 'body']))
    .default(['path', 'query', 'headers'])
    .describe('What the upstream is told, beside the method and the host.'),
  inject: oneOrMany(text('unset').refine((name) => HEADER_NAME.test(name), "must be a name that fits into a header's"))
    .default([])
    .describe('Members of its JSON reply that become headers of the request: userId as x-user-id.'),
  headerPrefix: setting(z.string().regex(/^[\w-]*$/, "must be the start of a header's name"), 'x-')
    .default('x-')
    .describe('What the name of each header from "inject" starts with.'),
  copyHeaders: oneOrMany(headerName()).default([]).describe('Headers of its reply that become headers of the request.'),
  returnHeaders: flag().default(false).describe('Whether the client is shown the added headers too.'),
  cache: cache.optional().describe('Keeps the verdicts that let a caller in.'),
})
  .check(
    acrossKeys(({ method, forward }, context) => {
      if (method === 'GET' && Array.isArray(forward) && forward.includes('body'))
        complain(context, 'cannot have "body" with method: GET', ['forward'])
    }),
  )
  .describe('Lets a service of your own decide on each request.')

export type ExternalAuthOptions = z.output<typeof externalAuthOptions>
