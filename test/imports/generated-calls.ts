import {
  buildClientSchema,
  getIntrospectionQuery,
  getNamedType,
  isEnumType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  isUnionType,
} from 'graphql'

const SCALARS = { Int: 1, Float: 1.5, BigInt: '7', Boolean: true, DateTime: '2030-01-02T03:04:05Z', JSON: {} }
const DEEPEST = 3

/** `texts` has a value for each name whose text must have some format. */
function sampleOf(type, name, texts, depth) {
  if (isNonNullType(type)) return sampleOf(type.ofType, name, texts, depth)
  if (isListType(type)) return depth > DEEPEST ? [] : [sampleOf(type.ofType, name, texts, depth)]
  if (isEnumType(type)) return type.getValues()[0].name
  if (!isInputObjectType(type)) return SCALARS[type.name] ?? texts[name] ?? 'text'
  const all = Object.values(type.getFields())
  const fields = type.isOneOf ? all.slice(0, 1) : all.filter((field) => depth < DEEPEST || isNonNullType(field.type))
  return Object.fromEntries(fields.map((field) => [field.name, sampleOf(field.type, field.name, texts, depth + 1)]))
}

function selectionOf(wrapped, depth = 0) {
  const type = getNamedType(wrapped)
  if (isLeafType(type)) return ''
  if (isUnionType(type) || depth === 2) return '{ __typename }'
  const fields = Object.values(type.getFields()).filter(({ args }) => args.length === 0)
  return `{ ${fields.map((field) => `${field.name} ${selectionOf(field.type, depth + 1)}`).join(' ')} }`
}

export async function schemaOf({ query }) {
  const { data } = await query(getIntrospectionQuery({ oneOf: true, inputValueDeprecation: true }))
  return buildClientSchema(data)
}

/** One operation for each query and mutation, with every argument given. */
export function callsOf(schema, texts = {}) {
  return ['query', 'mutation'].flatMap((kind) =>
    Object.values(schema.getRootType(kind)?.getFields() ?? {}).map(({ name, args, type }) => {
      const each = (write) => (args.length > 0 ? `(${args.map(write)})` : '')
      const call = name + each((argument) => `${argument.name}: $${argument.name}`)
      return {
        name,
        query: `${kind} ${each((argument) => `$${argument.name}: ${argument.type}`)} { ${call} ${selectionOf(type)} }`,
        variables: Object.fromEntries(args.map((one) => [one.name, sampleOf(one.type, one.name, texts, 0)])),
      }
    }),
  )
}
