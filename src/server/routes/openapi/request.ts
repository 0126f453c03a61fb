import {
  type GraphQLInputType,
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
  isNonNullType,
  typeFromAST,
} from 'graphql'
import type { Fields } from '../../../core/values.ts'
import type { PreparedOperation } from '../../../resolvers/operations/prepared-operation.ts'
import { type Components, objectOf, type Schema } from './components.ts'
import { defaultOf, inputSchema, presentInputSchema } from './inputs.ts'
import { leafSchema } from './leaves.ts'
import type { Capture } from './path.ts'

interface Variable {
  name: string
  type: GraphQLInputType
  isRequired: boolean
  fallback: unknown
  description: string | undefined
}

/** A route reads a body on DELETE and OPTIONS too, but many clients and proxies do not send one there. */
const METHODS_WITH_BODY = ['POST', 'PUT', 'PATCH']

/** An OpenAPI operation's `parameters` and `requestBody`. `names` are what the document calls the captures. */
export function describeRequest(
  prepared: PreparedOperation,
  { method, captures, names }: { method: string; captures: readonly Capture[]; names: readonly string[] },
  components: Components,
): Fields {
  const variables = variablesOf(prepared)
  const inPath = captures.map((capture, at) => {
    const variable = variables.find(({ name }) => name === capture.name)
    return { name: names[at], in: 'path', required: true, ...pathValue(capture, variable, components) }
  })
  const others = variables.filter(({ name }) => !captures.some((capture) => capture.name === name))
  const hasBody = METHODS_WITH_BODY.includes(method) && others.length > 0
  const parameters = [...inPath, ...(hasBody ? [] : others.map((variable) => queryParameter(variable, components)))]
  return {
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: hasBody ? requestBody(others, components) : undefined,
  }
}

function variablesOf({ schema, definition }: PreparedOperation): Variable[] {
  return (definition.variableDefinitions ?? []).map((node) => {
    const type = typeFromAST(schema, node.type) as GraphQLInputType
    return {
      name: node.variable.name.value,
      type,
      isRequired: isNonNullType(type) && !node.defaultValue,
      fallback: defaultOf(node.defaultValue, type),
      description: node.description?.value,
    }
  })
}

/** A capture is one value, even for a list. */
function pathValue({ name, pattern }: Capture, variable: Variable | undefined, components: Components): Fields {
  const description = name === '*' ? 'The rest of the path.' : variable?.description
  const type = variable && getNamedType(variable.type)
  if (isInputObjectType(type)) return { description, content: asJson(presentInputSchema(type, components)) }
  const schema = type ? leafSchema(type, 'text', components) : { type: 'string' }
  return { description, schema: pattern && schema.type === 'string' ? { ...schema, pattern } : schema }
}

function queryParameter({ name, type, isRequired, fallback, description }: Variable, components: Components): Fields {
  const parameter = { name, in: 'query', required: isRequired, description }
  const named = getNamedType(type)
  const outer = getNullableType(type)
  if (isInputObjectType(named)) {
    const contentSchema = presentInputSchema(named, components)
    if (!isListType(outer))
      return { ...parameter, content: asJson({ ...contentSchema, default: fallback ?? undefined }) }
    const items = { type: 'string', contentMediaType: 'application/json', contentSchema }
    return { ...parameter, schema: { type: 'array', items } }
  }

  const leaf = leafSchema(named, 'text', components)
  // A query cannot spell an empty list: that would be no parameter at all.
  const schema = isListType(outer) ? { type: 'array', items: leaf, minItems: isRequired ? 1 : undefined } : leaf
  const canBeSpelt = [fallback].flat().every((item) => typeof item !== 'object')
  return { ...parameter, schema: { ...schema, default: canBeSpelt ? fallback : undefined } }
}

function requestBody(variables: readonly Variable[], components: Components): Fields {
  const properties = variables.map(({ name, type, isRequired, fallback, description }) => ({
    name,
    schema: { ...inputSchema(type, components), description, default: fallback },
    isRequired,
  }))
  return { required: variables.some(({ isRequired }) => isRequired), content: asJson(objectOf(properties)) }
}

export function asJson(schema: Schema): Fields {
  return { 'application/json': { schema } }
}
