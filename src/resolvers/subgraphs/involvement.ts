import {
  type DocumentNode,
  type GraphQLCompositeType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isAbstractType,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'
import { nameOf } from '../../schema/ast.ts'
import { LOCAL } from '../../schema/composition.ts'
import type { Graph } from '../../schema/graph.ts'

/** Whether any field of a document can need a subgraph. It takes linear time. */
export function involvesSubgraphs(document: DocumentNode, schema: GraphQLSchema, { fields }: Graph): boolean {
  const types = new TypeInfo(schema)
  let isInvolved = false
  const visitor = visitWithTypeInfo(types, {
    Field(node) {
      isInvolved ||= membersOf(types.getParentType(), schema).some(({ name }) => {
        const description = fields.get(`${name}.${nameOf(node)}`)
        return description && (description.requires || !description.owners.includes(LOCAL))
      })
    },
  })
  visit(document, visitor)
  return isInvolved
}

export function membersOf(
  type: GraphQLCompositeType | null | undefined,
  schema: GraphQLSchema,
): readonly GraphQLObjectType[] {
  if (!type) return []
  return isAbstractType(type) ? schema.getPossibleTypes(type) : [type]
}
