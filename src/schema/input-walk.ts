import {
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
} from 'graphql'
import { WeftError } from '../core/errors.ts'
import { type Fields, isFields, isMissing, property, setProperty } from '../core/values.ts'

export type InputValue = GraphQLArgument | GraphQLInputField

/** What a walk does at one argument or input field. */
export interface InputStep {
  rename?: string
  /** `replace`: the value takes the place of its object. `join`: its properties join those of its object. */
  inline?: 'replace' | 'join'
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
  function walkFields(inputs: readonly InputValue[], values: unknown, prefix: string): unknown {
    const walked: Fields = {}
    for (const input of inputs) {
      const { rename = input.name, visit, inline } = steps.get(input) ?? {}
      const path = prefix + input.name
      const given = property(values, input.name)
      const value = walkValue(input.type, visit ? visit(given, path) : given, path)
      if (value === undefined) continue
      if (inline === 'replace') return value
      if (inline) Object.assign(walked, joinable(value, inputs, path))
      else setProperty(walked, rename, value)
    }
    return walked
  }

  /** Free-form JSON must not stand in for a field, which may be constrained or hidden. */
  function joinable(value: unknown, siblings: readonly InputValue[], path: string): unknown {
    if (value !== null && !isFields(value)) throw new WeftError('BAD_USER_INPUT', `${path} must be an object.`)
    const taken = siblings.flatMap((input) =>
      steps.get(input)?.inline ? [] : (steps.get(input)?.rename ?? input.name),
    )
    const clash = [...taken, '__proto__'].find((name) => value !== null && Object.hasOwn(value, name))
    if (clash !== undefined) throw new WeftError('BAD_USER_INPUT', `${path} must not have the property "${clash}".`)
    return value
  }

  function walkValue(wrapped: GraphQLInputType, value: unknown, path: string): unknown {
    const type = getNullableType(wrapped)
    if (isMissing(value)) return value
    if (isListType(type)) return (value as unknown[]).map((item, at) => walkValue(type.ofType, item, `${path}[${at}]`))
    return isInputObjectType(type) ? walkFields(Object.values(type.getFields()), value, `${path}.`) : value
  }

  return (values) => walkFields(args, values, '') as Fields
}

function reachableFrom(args: readonly InputValue[]): InputValue[] {
  const found = new Set(args)
  for (const input of found) {
    const type = getNamedType(input.type)
    if (isInputObjectType(type)) for (const field of Object.values(type.getFields())) found.add(field)
  }
  return [...found]
}
