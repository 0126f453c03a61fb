import { type GraphQLAbstractType, type GraphQLObjectType, isNonNullType } from 'graphql'
import { unknownName } from '../core/nearest.ts'
import { section, text } from '../core/options/types.ts'
import { isMissing, property } from '../core/values.ts'
import { applied } from './applied.ts'
import { namedValues, nameOrSelector } from './binding-args.ts'
import { FallbackObject } from './fallback.ts'
import type { FieldDescription, GraphContext } from './graph.ts'

/** Names the member of a union or interface that a value is, or gives `undefined` where that cannot be told. */
export type MemberOf = (value: unknown) => string | undefined

const discriminatorArgs = section({ field: nameOrSelector, mapping: namedValues(text()).optional() })

export function compileMemberOf(
  type: GraphQLAbstractType,
  fields: ReadonlyMap<string, FieldDescription>,
  context: GraphContext,
): MemberOf {
  const members = context.schema.getPossibleTypes(type)
  const names = members.map(({ name }) => name)
  const byName = new Map(names.map((name) => [name, name]))
  const byTypename: MemberOf = (value) => byName.get(String(property(value, '__typename')))

  const discriminator = applied(type.astNode, 'discriminator', discriminatorArgs, context.loading)
  if (!discriminator) {
    const byFit = compileFit(members, fields, context)
    return (value) => byTypename(value) ?? byFit(value)
  }

  const { field, mapping = {} } = discriminator.args
  const byValue = new Map([...byName, ...Object.entries(mapping)])
  for (const [value, name] of Object.entries(mapping)) {
    if (!byName.has(name)) discriminator.site.at('mapping', value).error(unknownName(`member of ${type}`, name, names))
  }
  return (value) => (value instanceof FallbackObject ? byTypename(value) : byValue.get(String(field.select(value))))
}

/** Picks the member whose required fields are all there. Of several, it takes one that has more fields there than any other. */
function compileFit(
  members: readonly GraphQLObjectType[],
  fields: ReadonlyMap<string, FieldDescription>,
  context: GraphContext,
): MemberOf {
  const candidates = members.map((member) => {
    const plain = Object.values(member.getFields()).flatMap(({ name, type }) => {
      const coordinate = `${member.name}.${name}`
      const { binding, from } = fields.get(coordinate) ?? {}
      if (binding || context.coded.has(coordinate)) return []
      const read = from?.select ?? ((value: unknown) => property(value, name))
      return [{ isRequired: isNonNullType(type), isIn: (value: unknown) => !isMissing(read(value)) }]
    })
    return { name: member.name, plain }
  })

  return (value) => {
    const [best, second] = candidates
      .filter(({ plain }) => plain.every(({ isRequired, isIn }) => !isRequired || isIn(value)))
      .map(({ name, plain }) => ({ name, found: plain.filter(({ isIn }) => isIn(value)).length }))
      .sort((a, b) => b.found - a.found)
    return best?.found === second?.found ? undefined : best?.name
  }
}
