import { isTypeDefinitionNode, isTypeExtensionNode, type StringValueNode } from 'graphql'
import { hasDirective } from '../applied.ts'
import { nameOf } from '../ast.ts'
import type { Subgraph } from './subgraph.ts'

/** The definition that counts, of a type or field that several services have. */
export interface Canonical {
  service: string
  description: StringValueNode | undefined
}

/** Reads stitching's `@canonical`, by `Type` and `Type.field`. On a field, it wins over one on that field's type. */
export function canonicalsOf(subgraphs: Iterable<Subgraph>): Map<string, Canonical> {
  const byType = new Map<string, Canonical>()
  const byField = new Map<string, Canonical>()
  for (const { name: service, normalised } of subgraphs) {
    for (const type of normalised.definitions) {
      if (!isTypeDefinitionNode(type) && !isTypeExtensionNode(type)) continue
      const isCanonical = hasDirective(type, 'canonical')
      if (isCanonical && isTypeDefinitionNode(type))
        byType.set(nameOf(type), { service, description: type.description })
      for (const field of ('fields' in type && type.fields) || []) {
        const found = hasDirective(field, 'canonical') ? byField : isCanonical && byType
        if (found) found.set(`${nameOf(type)}.${nameOf(field)}`, { service, description: field.description })
      }
    }
  }
  return new Map([...byType, ...byField])
}
