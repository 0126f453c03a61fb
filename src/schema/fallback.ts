import {
  type GraphQLField,
  type GraphQLOutputType,
  getNullableType,
  isAbstractType,
  isEnumType,
  isLeafType,
  isListType,
  isNonNullType,
} from 'graphql'
import { z } from 'zod'
import { unknownName } from '../core/nearest.ts'
import type { Site } from '../core/options/site.ts'
import { freeForm, section } from '../core/options/types.ts'
import { isFields, setProperty } from '../core/values.ts'
import { type Applied, applied } from './applied.ts'
import type { GraphContext } from './graph.ts'

/** An object in a `@fallback`. Unlike one from an upstream, it has its fields under their GraphQL names. */
export class FallbackObject {
  [field: string]: unknown
}

const fallbackArgs = section({ value: freeForm(z.unknown()).refine((value) => value !== undefined, 'is required') })

/** A field's `@fallback`, checked against its type. Each field that it gives a value is added to `context.preset`. */
export function readFallback(
  field: GraphQLField<unknown, unknown>,
  context: GraphContext,
): Applied<unknown> | undefined {
  const fallback = applied(field.astNode, 'fallback', fallbackArgs, context.loading)
  return (
    fallback && { site: fallback.site, args: fit(fallback.args.value, field.type, fallback.site.at('value'), context) }
  )
}

function fit(value: unknown, wrapped: GraphQLOutputType, site: Site, context: GraphContext): unknown {
  const type = getNullableType(wrapped)
  const misfit = (): void => site.error(`this is no value of the type ${wrapped}`)
  if (value === null) return isNonNullType(wrapped) ? misfit() : null
  if (isListType(type)) return [value].flat().map((item, at) => fit(item, type.ofType, site.at(at), context))
  if (isEnumType(type) && typeof value === 'string' && !type.getValue(value)) {
    const names = type.getValues().map(({ name }) => name)
    return site.error(unknownName(`${type} value`, value, names))
  }
  if (isLeafType(type)) {
    try {
      return type.parseValue(value)
    } catch {
      return misfit()
    }
  }
  if (!isFields(value)) return misfit()

  const { __typename, ...given } = value
  const members = isAbstractType(type) ? context.schema.getPossibleTypes(type) : [type]
  const member = members.length === 1 ? members[0] : members.find(({ name }) => name === __typename)
  if (!member) return site.error(`give "__typename" as one of: ${members.join(', ')}`)

  const object = Object.assign(new FallbackObject(), { __typename: member.name })
  const fields = member.getFields()
  for (const [name, item] of Object.entries(given)) {
    const field = fields[name]
    if (field) setProperty(object, name, fit(item, field.type, site.at(name), context))
    else site.problems.error(site.at(name).placeOfKey, unknownName(`${member} field`, name, Object.keys(fields)))
    context.preset.add(`${member.name}.${name}`)
  }
  return object
}
