import { type GraphQLNamedType, getNamedType, isEnumType, isScalarType } from 'graphql'
import { type Fields, isFields, isMissing, property, setProperty } from '../../core/values.ts'
import type { Graph } from '../../schema/graph.ts'
import { BUILT_IN_SCALARS } from '../../schema/scalars.ts'

/** Templates and `@from` read a parent as its upstream would have sent it, so each part of a key is put there too. */
export function asUpstreamSpellsIt(key: Fields, typeName: string, graph: Graph): Fields {
  const parent: Fields = {}
  for (const [name, sent] of Object.entries(key)) {
    const { field, from } = graph.fields.get(`${typeName}.${name}`) ?? {}
    const value = field ? respelled(sent, getNamedType(field.type), graph) : sent
    // Another field may be spelled as this one is named.
    if (!Object.hasOwn(parent, name)) setProperty(parent, name, value)
    if (from?.names) putAt(parent, from.names, value)
  }
  return parent
}

function respelled(sent: unknown, type: GraphQLNamedType, graph: Graph): unknown {
  if (isMissing(sent)) return sent
  if (Array.isArray(sent)) return sent.map((item) => respelled(item, type, graph))
  if (isEnumType(type) || isScalarType(type)) return hasInnerForm(type, graph) ? type.parseValue(sent) : sent
  return isFields(sent) ? asUpstreamSpellsIt(sent, String(sent.__typename ?? type.name), graph) : sent
}

function hasInnerForm(type: GraphQLNamedType, { leaves }: Graph): boolean {
  const behaviour = leaves.scalars.get(type.name)
  if (!behaviour) return isEnumType(type)
  return type.name === 'BigInt' || behaviour !== BUILT_IN_SCALARS.get(type.name)
}

function putAt(target: Fields, [step, ...rest]: readonly string[], value: unknown): void {
  if (step === undefined) return
  const earlier = property(target, step)
  const inner = rest.length > 0 ? { ...(isFields(earlier) ? earlier : {}) } : undefined
  if (inner) putAt(inner, rest, value)
  setProperty(target, step, inner ?? value)
}
