import { z } from 'zod'
import { WeftError } from './errors.ts'
import { type Identity, namesOf, rolesOf, scopesOf } from './identity.ts'
import { unknownName } from './nearest.ts'
import type { Site } from './options/site.ts'
import { acrossKeys, choice, complain, freeForm, oneOrMany, section, text } from './options/types.ts'
import { property } from './values.ts'

export const policyOptions = section({
  kind: choice(['user', 'app']).optional().describe('Whether the caller is a person or an application.'),
  roles: oneOrMany(text()).optional().describe('The caller has all of these roles.'),
  scopes: oneOrMany(text()).optional().describe("The caller's token has all of these scopes."),
  groups: oneOrMany(text()).optional().describe('The caller is in all of these groups.'),
  claims: z
    .record(z.string(), freeForm(z.union([z.string(), z.number(), z.boolean()], 'must be text, a number or a boolean')))
    .optional()
    .describe('Each claim has this value, or is a list that holds it.'),
}).check(
  acrossKeys((given, context) => {
    const rules = Object.values(given).filter(
      (rule) => !rule || typeof rule !== 'object' || Object.keys(rule).length > 0,
    )
    if (rules.length === 0) complain(context, 'needs at least one rule; as it stands, every caller would pass')
  }),
)

export type Policy = (identity: Identity) => boolean

export function compilePolicy(options: z.output<typeof policyOptions>): Policy {
  const { kind, roles = [], scopes = [], groups = [] } = options
  const claims = Object.entries(options.claims ?? {})
  return (identity) =>
    (kind === undefined || identity.kind === kind) &&
    roles.every((role) => rolesOf(identity).includes(role)) &&
    scopes.every((scope) => scopesOf(identity).includes(scope)) &&
    groups.every((group) => namesOf(identity.claims.groups).includes(group)) &&
    claims.every(([name, wanted]) => [property(identity.claims, name)].flat().includes(wanted))
}

export const NO_CREDENTIALS = new WeftError('UNAUTHENTICATED', 'Credentials are required.', {
  headers: { 'www-authenticate': 'Bearer' },
})

const NOT_ALLOWED = new WeftError('FORBIDDEN', 'You are not allowed to do this.')

/** Why `policy` keeps this caller out, or `undefined` when it lets them in. */
export function refusal(policy: Policy, identity: Identity | undefined): WeftError | undefined {
  if (!identity) return NO_CREDENTIALS
  return policy(identity) ? undefined : NOT_ALLOWED
}

/** Every policy that the config names. One whose own config is wrong is `undefined`, and is no second mistake. */
export type Policies = ReadonlyMap<string, Policy | undefined>

/** A name that is not there is reported, and lets nobody in. */
export function findPolicy(name: string, policies: Policies, site: Site): Policy {
  if (!policies.has(name)) site.error(unknownName('policy', name, policies.keys()))
  return policies.get(name) ?? (() => false)
}
