import { type GraphQLSchema, isAbstractType } from 'graphql'
import { type Fields, isFields, property } from '../../core/values.ts'
import { argumentOf, directivesNamed } from '../../schema/ast.ts'

/** For each member under a `@discriminator`, the property that marks it as that member, as an upstream would send it. */
export function marksOfMembers(schema: GraphQLSchema): Map<string, Fields> {
  const marks = new Map<string, Fields>()
  for (const type of Object.values(schema.getTypeMap()).filter(isAbstractType)) {
    const [directive] = directivesNamed(type.astNode, 'discriminator')
    const field = argumentOf(directive, 'field')
    if (typeof field !== 'string') continue
    const mapping = pairsOf(argumentOf(directive, 'mapping'))
    for (const { name } of schema.getPossibleTypes(type)) {
      const [value = name] = mapping.find(([, members]) => [members].flat().includes(name)) ?? []
      marks.set(name, { [field.replace(/^\$\./, '')]: value, ...marks.get(name) })
    }
  }
  return marks
}

function pairsOf(mapping: unknown): [unknown, unknown][] {
  if (Array.isArray(mapping)) return mapping.map((pair) => [property(pair, 'name'), property(pair, 'value')])
  return isFields(mapping) ? Object.entries(mapping) : []
}
