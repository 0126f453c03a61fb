import {
  type GraphQLInputField,
  type GraphQLNamedType,
  type GraphQLType,
  getNamedType,
  getNullableType,
  isEnumType,
  isInputObjectType,
  isListType,
  isNonNullType,
  isRequiredInputField,
} from 'graphql'
import type { PreparedOperation } from '../../resolvers/operations/prepared-operation.ts'
import { namedType, nameOf } from '../../schema/ast.ts'

/** Why variables that `before` took could be refused by `after`. Validation cannot tell, since it sees no values. */
export function refusedInputs(before: PreparedOperation, after: PreparedOperation): string[] {
  const variables = before.definition.variableDefinitions ?? []
  const types = new Set(variables.flatMap(({ type }) => before.schema.getType(nameOf(namedType(type))) ?? []))
  for (const type of types) for (const field of inputFieldsOf(type)) types.add(getNamedType(field.type))
  return [...types].flatMap((type) => changesOf(type, after.schema.getType(type.name)))
}

function inputFieldsOf(type: GraphQLNamedType): GraphQLInputField[] {
  return isInputObjectType(type) ? Object.values(type.getFields()) : []
}

function changesOf(was: GraphQLNamedType, will: GraphQLNamedType | undefined): string[] {
  // The field that led to it has been reported.
  if (!will) return []
  if (was.constructor !== will.constructor) return [`${was} would become another kind of type`]
  if (isEnumType(was) && isEnumType(will)) {
    return was.getValues().flatMap(({ name }) => (will.getValue(name) ? [] : `${was}.${name} would be removed`))
  }
  if (!isInputObjectType(was) || !isInputObjectType(will)) return []

  const [old, next] = [was.getFields(), will.getFields()]
  const names = new Set([...Object.keys(old), ...Object.keys(next)])
  const changes = [...names].flatMap((name) => {
    const change = changeOfField(old[name], next[name])
    return change ? `${was}.${name} would ${change}` : []
  })
  return will.isOneOf && !was.isOneOf ? [...changes, `${was} would take only one of its fields`] : changes
}

function changeOfField(was: GraphQLInputField | undefined, will: GraphQLInputField | undefined): string | undefined {
  if (!will) return 'be removed'
  if (was && !takesAllOf(was.type, will.type)) return `change from ${was.type} to ${will.type}`
  return isRequiredInputField(will) && !(was && isRequiredInputField(was)) ? 'be required' : undefined
}

function takesAllOf(before: GraphQLType, after: GraphQLType): boolean {
  if (isNonNullType(after) && !isNonNullType(before)) return false
  const [was, is] = [getNullableType(before), getNullableType(after)]
  return isListType(was) && isListType(is) ? takesAllOf(was.ofType, is.ofType) : String(was) === String(is)
}
