import { type GraphQLField, getNullableType, isAbstractType } from 'graphql'
import { unknownName } from '../core/nearest.ts'
import type { Site } from '../core/options/site.ts'
import { isFields } from '../core/values.ts'
import { hasDirective } from './applied.ts'
import type { GraphContext } from './graph.ts'

// `@rest(statuses:)`, by which a reply's status picks the member of a union or interface.

type Statuses = Readonly<Record<string, string>>

/** Where such a member finds the whole reply, which may be a list or a scalar. */
export const WHOLE_BODY = '__body'

export function withMemberByStatus(value: unknown, status: number, statuses: Statuses): unknown {
  const member = statuses[status] ?? statuses['2XX']
  return { ...(isFields(value) && value), __typename: member, [WHOLE_BODY]: value }
}

export function checkStatuses(
  statuses: Statuses,
  field: GraphQLField<unknown, unknown>,
  { schema }: GraphContext,
  site: Site,
): void {
  const type = getNullableType(field.type)
  if (!isAbstractType(type) || hasDirective(type.astNode, 'discriminator')) {
    site.error('"statuses" is for a field whose type is a union or interface with no @discriminator')
    return
  }
  const names = schema.getPossibleTypes(type).map(({ name }) => name)
  for (const [status, name] of Object.entries(statuses)) {
    if (!names.includes(name)) site.at(status).error(unknownName(`member of ${type}`, name, names))
  }
}
