import type { z } from 'zod'
import { choice, complain, httpUrl, oneOrMany, section, text } from '../../core/options/types.ts'
import { type Fields, isFields } from '../../core/values.ts'

export const oauthOptions = section({
  tokenUrl: httpUrl().describe("The authorization server's token endpoint."),
  clientId: text().describe("The gateway's own name at the authorization server."),
  clientSecret: text().describe('Its secret there. Both are sent by HTTP Basic.'),
  scope: oneOrMany(text()).optional().describe('The scopes to ask for: a list, or words with spaces between them.'),
  audience: text().optional().describe('The name that the authorization server has for this backend.'),
  grant: choice(['clientCredentials', 'tokenExchange'])
    .default('clientCredentials')
    .describe("Whether the token is the gateway's own, or one in exchange for the caller's."),
})

export type OauthOptions = z.output<typeof oauthOptions>

/** Checks an upstream's keys. With `oauth`, no other can have a say in the `Authorization` header. */
export function checkOauthKeys({ oauth, headers, forwardHeaders }: Fields, context: z.core.$RefinementCtx): void {
  if (!oauth) return
  const isAuthorization = (name: unknown): boolean => String(name).toLowerCase() === 'authorization'
  const message = 'with "oauth", the header "authorization" is set by Weft alone'
  const own = Object.keys(isFields(headers) ? headers : {}).find(isAuthorization)
  if (own) complain(context, message, ['headers', own])
  if ([forwardHeaders].flat().some(isAuthorization)) complain(context, message, ['forwardHeaders'])
}
