import {
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
} from 'graphql'
import { type Fields, isMissing, property, setProperty } from '../core/values.ts'

export type InputValue = GraphQLArgument | GraphQLInputField

/** What a walk does at one argument or input field. */
export interface InputStep {
  rename?: string
  /** Gives the value to go on with. It is also called for one that is missing. `path` reads `input.items[0].sku`. */
  visit?: (value: unknown, path: string) => unknown
}

export type InputWalk = (args: Fields) => Fields

/**
 * Compiles a pass over a field's arguments and the input objects in them, which gives a changed copy. Where no step
 * can be reached from these arguments there is no pass, and so no cost.
 */
export function compileInputWalk(
  args: readonly InputValue[],
  steps: ReadonlyMap<InputValue, InputStep>,
): InputWalk | undefined {
  return steps.size > 0 && reachableFrom(args).some((input) => steps.has(input)) ? inputWalk(args, steps) : undefined
}

/** The pass itself. Its copy has the arguments in the schema's order. */
export function inputWalk(args: readonly InputValue[], steps: ReadonlyMap<InputValue, InputStep>): InputWalk {
  function walkFields(inputs: readonly InputValue[], values: unknown, prefix: string): Fields {
    const walked: Fields = {}
    for (const input of inputs) {
      const { rename = input.name, visit } = steps.get(input) ?? {}
      const path = prefix + input.name
      const given = property(values, input.name)
      const value = walkValue(input.type, visit ? visit(given, path) : given, path)
      if (value !== undefined) setProperty(walked, rename, value)
    }
    return walked
  }

  function walkValue(wrapped: GraphQLInputType, value: unknown, path: string): unknown {
    const type = getNullableType(wrapped)
    if (isMissing(value)) return value
    if (isListType(type)) return (value as unknown[]).map((item, at) => walkValue(type.ofType, item, `${path}[${at}]`))
    return isInputObjectType(type) ? walkFields(Object.values(type.getFields()), value, `${path}.`) : value
  }

  return (values) => walkFields(args, values, '')
}

function reachableFrom(args: readonly InputValue[]): InputValue[] {
  const found = new Set(args)
  for (const input of found) {
    const type = getNamedType(input.type)
    if (isInputObjectType(type)) for (const field of Object.values(type.getFields())) found.add(field)
  }
  return [...found]
}
