import {
  type DocumentNode,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
  isNonNullType,
  Kind,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import type { Selected, Selections } from './selections.ts'

// graphql-jit differs from graphql-js in a number of corners. This file finds the operations that would reach one.

/** The variables of an operation whose values decide how it is compiled. */
export interface DecidingVariables {
  /** Those in `@skip` and `@include`. */
  conditions: string[]
  /** Those that are the value of an input field, which must be left out when they are. */
  inputFields: string[]
  /** Those that stand where null is an error. */
  nonNull: string[]
}

/** Gives `undefined` for an operation that must always be interpreted. `document` has no other operation. */
export function findDecidingVariables(schema: GraphQLSchema, document: DocumentNode): DecidingVariables | undefined {
  const found = { conditions: new Set<string>(), inputFields: new Set<string>(), nonNull: new Set<string>() }
  const types = new TypeInfo(schema)
  let isCompilable = true

  const visitor = visitWithTypeInfo(types, {
    Name({ value }) {
      // The compiled code keeps aliases and variables in plain objects. Introspection is asked too rarely to pay off.
      if (value in Object.prototype || value === '__schema' || value === '__type') isCompilable = false
    },
    VariableDefinition: () => false,
    Variable({ name: { value: name } }, _key, parent) {
      const around = getNullableType(types.getParentInputType())
      if (name in Object.prototype) isCompilable = false
      if (isNonNullType(types.getInputType())) found.nonNull.add(name)
      if (types.getDirective()) found.conditions.add(name)
      // The compiler does not see a variable inside the literal of a scalar such as JSON.
      else if (Array.isArray(parent)) isCompilable &&= isListType(around)
      else if (parent && 'kind' in parent && parent.kind === Kind.OBJECT_FIELD) {
        isCompilable &&= isInputObjectType(around && getNamedType(around))
        found.inputFields.add(name)
      }
    },
  })
  visit(document, visitor)
  if (!isCompilable) return undefined
  return { conditions: [...found.conditions], inputFields: [...found.inputFields], nonNull: [...found.nonNull] }
}

/** Compiling blocks every other request, and each member of a union gets code of its own. */
const MOST_COMPILED_FIELDS = 1500

/** How many fields the compiler would write code for, or `undefined` where the operation is not fit for it. */
export function compiledSize(selections: Selections): number | undefined {
  const owners = new Map<string, GraphQLObjectType>()
  let size = 0

  function fits(selected: Selected): boolean {
    const { parentType, field } = selected
    // The compiler files a resolver under these two names run together, so `Item.sid` would replace `Items.id`.
    const filedAs = parentType.name + field.name
    if ((owners.get(filedAs) ?? parentType) !== parentType) return false
    owners.set(filedAs, parentType)
    size += 1 + selections.membersOf(selected).length
    return size <= MOST_COMPILED_FIELDS && selections.under(selected).every(fits)
  }

  const { root, operation } = selections
  // The compiled code goes on to the next mutation after a failure at which graphql-js stops.
  return (operation.operation !== 'mutation' || root.length === 1) && root.every(fits) ? size : undefined
}
