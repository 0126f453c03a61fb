import {
  type DocumentNode,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isCompositeType,
  isObjectType,
} from 'graphql'
import { property } from '../core/values.ts'
import { buildSchema } from '../schema/build-schema.ts'
import { type FieldDescription, type Graph, isRoot } from '../schema/graph.ts'
import type { Upstreams } from '../upstreams/upstream.ts'
import { batchedField } from './batched-field.ts'
import { codedField, codedMemberOf } from './code/coded-field.ts'
import type { Code } from './code/resolver-map.ts'
import {
  admitArguments,
  countRows,
  type FieldLayer,
  fallBackTo,
  forgetReadsAfter,
  guard,
  guardMembers,
  presetByFallback,
} from './field-layers.ts'
import { afterPlannedJoins } from './plan/rehearsal.ts'
import type { Resolver, TypeResolver } from './resolver.ts'
import { singleField } from './single-field.ts'

/** The resolvers of a whole graph. They are made once, and every BFF's schema takes those of its own fields. */
export class Resolvers {
  readonly #graph: Graph
  readonly #code: Code
  readonly #fields = new Map<string, Resolver | undefined>()
  readonly #types = new Map<string, TypeResolver>()

  constructor(graph: Graph, code: Code, upstreams: Upstreams) {
    this.#graph = graph
    this.#code = code
    for (const [name, memberOf] of graph.members) {
      const coded = code.types.get(name)
      this.#types.set(name, coded ? codedMemberOf(coded, upstreams) : memberOf)
    }
    for (const [coordinate, description] of graph.fields) {
      const coded = code.fields.get(coordinate)
      const source = coded ? codedField(coded, upstreams) : boundField(description)
      this.#fields.set(coordinate, this.#withLayers(source, description, coordinate))
    }
  }

  /** A schema of one BFF's view that can run. */
  executable(view: DocumentNode): GraphQLSchema {
    const schema = buildSchema(view, this.#graph.leaves)
    for (const type of Object.values(schema.getTypeMap())) {
      if (isAbstractType(type)) {
        type.resolveType = this.#types.get(type.name)
        type.extensions = { isResolvedByCode: this.#code.types.has(type.name) }
      } else if (isObjectType(type) && type.astNode) {
        for (const field of Object.values(type.getFields())) {
          const coordinate = `${type.name}.${field.name}`
          field.resolve = this.#fields.get(coordinate)
          field.extensions = { source: this.#sourceOf(coordinate) }
        }
      }
    }
    return schema
  }

  #sourceOf(coordinate: string): 'read' | 'opaque' | undefined {
    const binding = this.#graph.fields.get(coordinate)?.binding
    if (binding?.options.read) return 'read'
    return binding || this.#code.fields.has(coordinate) ? 'opaque' : undefined
  }

  /** A field that only reads its parent gets no resolver, which lets the compiler inline it. */
  #withLayers(source: Resolver | undefined, description: FieldDescription, coordinate: string): Resolver | undefined {
    const { parentType, field, access, memberAccess, admitArgs, fallback, binding } = description
    const { schema, preset } = this.#graph
    const type = getNamedType(field.type)
    const memberOf = this.#types.get(type.name)
    const isJoin = source && !isRoot(parentType, schema) && (binding || isCompositeType(type))
    const inner = source ?? parentField(description)

    // Outermost first.
    const layers = [
      binding && isRoot(parentType, schema) && isCompositeType(type) && afterPlannedJoins,
      access && guard(access),
      admitArgs && admitArguments(admitArgs),
      memberAccess.size > 0 && memberOf && guardMembers(memberAccess, memberOf),
      inner && preset.has(coordinate) && presetByFallback(field.name),
      isJoin && countRows(field.type),
      fallback && fallBackTo(fallback.value),
      parentType === schema.getMutationType() && forgetReadsAfter,
    ].filter((layer): layer is FieldLayer => Boolean(layer))

    if (layers.length === 0) return inner
    return layers.reduceRight((next, layer) => layer(next), inner ?? ((parent) => property(parent, field.name)))
  }
}

function boundField(description: FieldDescription): Resolver | undefined {
  const { binding, field } = description
  if (!binding) return undefined
  return binding.batch ? batchedField(binding, binding.batch, description) : singleField(binding, field.type)
}

function parentField({ field: { name }, from }: FieldDescription): Resolver | undefined {
  if (from) return from.select
  // Read directly, a missing `constructor` or `toString` would be the one that every object inherits.
  return name in Object.prototype ? (parent) => property(parent, name) : undefined
}
