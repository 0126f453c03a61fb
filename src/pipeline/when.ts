import type { z } from 'zod'
import { type Identity, namesOf } from '../core/identity.ts'
import { acrossKeys, complain, oneOrMany, section, text } from '../core/options/types.ts'

const names = oneOrMany(text()).refine((list) => list.length > 0, 'must not be empty')

export const whenOptions = section({
  consumers: names.optional().describe('Consumers by their usernames, and other applications by "sub" or "client_id".'),
  groups: names.optional().describe('Consumers in one of these, and callers whose "groups" claim has one.'),
})
  .check(
    acrossKeys((given, context) => {
      if (Object.keys(given).length === 0) complain(context, 'needs "consumers", "groups" or both')
    }),
  )
  .describe('Runs the filter only for these callers.')

export type When = z.output<typeof whenOptions>

/** A user is never a consumer, though its `sub` may be the name of one. */
export function isAmong({ consumers = [], groups = [] }: When, identity: Identity | undefined): boolean {
  if (!identity) return false
  const { kind, claims, consumer } = identity
  const names = [consumer?.username, ...(kind === 'app' ? [claims.sub, claims.client_id] : [])]
  const memberships = [...namesOf(claims.groups), ...(consumer?.groups ?? [])]
  return consumers.some((name) => names.includes(name)) || memberships.some((group) => groups.includes(group))
}
