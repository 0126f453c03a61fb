import {
  type ConstValueNode,
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
  isNonNullType,
  isRequiredInputField,
} from 'graphql'
import { stringifyJson } from '../../../core/json.ts'
import { literalValue } from '../../../schema/scalars.ts'
import { type Components, objectOf, orNull, type Schema, withNotes } from './components.ts'
import { leafSchema } from './leaves.ts'

/** A value of this type, as JSON. */
export function inputSchema(wrapped: GraphQLInputType, components: Components): Schema {
  const schema = presentInputSchema(wrapped, components)
  return isNonNullType(wrapped) ? schema : orNull(schema)
}

/** The same, without null. */
export function presentInputSchema(wrapped: GraphQLInputType, components: Components): Schema {
  const type = getNullableType(wrapped)
  if (isListType(type)) return { type: 'array', items: inputSchema(type.ofType, components) }
  if (!isInputObjectType(type)) return leafSchema(type, 'body', components)
  return components.refer(type, type.name, () => withNotes(inputObjectSchema(type, components), type))
}

function inputObjectSchema(type: GraphQLInputObjectType, components: Components): Schema {
  const { isOneOf } = type
  const properties = Object.values(type.getFields()).map((field) => ({
    name: field.name,
    schema: withNotes((isOneOf ? presentInputSchema : inputSchema)(field.type, components), {
      ...field,
      description: descriptionWithDefault(field),
    }),
    isRequired: isOneOf || isRequiredInputField(field),
  }))
  return isOneOf ? { oneOf: properties.map((one) => objectOf([one])) } : objectOf(properties)
}

/** In a named schema, generators take a property with a `default` for one that is always there. */
function descriptionWithDefault({ description, astNode, type }: GraphQLInputField): string {
  const value = defaultOf(astNode?.defaultValue, type)
  return [description, value !== undefined && `Default: ${stringifyJson(value)}`].filter(Boolean).join('\n\n')
}

/** A default as a client would send it. GraphQL lets a number stand for an id, and one item for a list. */
export function defaultOf(node: ConstValueNode | undefined, type: GraphQLInputType): unknown {
  function fit(value: unknown, wrapped: GraphQLInputType): unknown {
    const type = getNullableType(wrapped)
    if (value === null) return null
    if (isListType(type)) return (Array.isArray(value) ? value : [value]).map((item) => fit(item, type.ofType))
    return ['ID', 'BigInt'].includes(getNamedType(type).name) ? String(value) : value
  }
  return node && fit(literalValue(node), type)
}
