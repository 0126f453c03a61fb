import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isAbstractType,
  isInputObjectType,
  isListType,
  isNonNullType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { collectFields, collectSubfields } from 'graphql/execution/collectFields.js'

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

/** Whether an operation with no conditions left in it is fit for the compiler. */
export function fitsCompiler(schema: GraphQLSchema, document: DocumentNode): boolean {
  const operation = document.definitions.find(
    ({ kind }) => kind === Kind.OPERATION_DEFINITION,
  ) as OperationDefinitionNode
  const fragments: Record<string, FragmentDefinitionNode> = Object.create(null)
  for (const node of document.definitions) if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node
  const owners = new Map<string, GraphQLObjectType>()
  let size = 0

  function fits(type: GraphQLObjectType, fields: Map<string, readonly FieldNode[]>): boolean {
    size += fields.size + 1
    if (size > MOST_COMPILED_FIELDS) return false
    return [...fields.values()].every((nodes) => {
      const field = type.getFields()[nodes[0]?.name.value ?? '']
      if (!field) return true
      // The compiler files a resolver under these two names run together, so `Item.sid` would replace `Items.id`.
      const filedAs = type.name + field.name
      if ((owners.get(filedAs) ?? type) !== type) return false
      owners.set(filedAs, type)

      const named = getNamedType(field.type)
      const members = isAbstractType(named) ? schema.getPossibleTypes(named) : [named].filter(isObjectType)
      return members.every((member) => fits(member, collectSubfields(schema, fragments, {}, member, nodes)))
    })
  }

  const root = schema.getRootType(operation.operation) as GraphQLObjectType
  const rootFields = collectFields(schema, fragments, {}, root, operation.selectionSet)
  // The compiled code goes on to the next mutation after a failure at which graphql-js stops.
  return (operation.operation === 'query' || rootFields.size === 1) && fits(root, rootFields)
}
