import type { z } from 'zod'
import { type Identity, namesOf } from '../core/identity.ts'
import { acrossKeys, complain, oneOrMany, section, text } from '../core/options/types.ts'

const names = oneOrMany(text()).refine((list) => list.length > 0, 'must not be empty')

export const whenOptions = section({
  consumers: names.optional().describe('Applications, by their "sub" or "client_id".'),
  groups: names.optional().describe('Callers whose "groups" claim has one of these.'),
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
  const { kind, claims } = identity
  const isNamed = kind === 'app' && consumers.some((name) => name === claims.sub || name === claims.client_id)
  return isNamed || namesOf(claims.groups).some((group) => groups.includes(group))
}
