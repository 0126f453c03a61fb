import {
  type GraphQLLeafType,
  type GraphQLNamedType,
  type GraphQLObjectType,
  getNullableType,
  isLeafType,
  isObjectType,
} from 'graphql'
import { toText } from '../../core/values.ts'
import { keysOf } from '../../schema/entity-keys.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'

export interface IdField {
  name: string
  type: GraphQLLeafType
  description: FieldDescription
}

/** Tells by which field the objects of each type are known. */
export class Ids {
  readonly #graph: Graph
  readonly #fields = new Map<string, IdField | undefined>()

  constructor(graph: Graph) {
    this.#graph = graph
  }

  fieldOf(type: GraphQLNamedType): IdField | undefined {
    if (!this.#fields.has(type.name)) {
      // A BFF may not see the field, and still gets the same objects as the others.
      const whole = this.#graph.schema.getType(type.name)
      this.#fields.set(type.name, isObjectType(whole) ? this.#find(whole) : undefined)
    }
    return this.#fields.get(type.name)
  }

  /** Whether an argument of this name holds the type's id: `id`, or `petId` for a `Pet`. */
  isNameOfId(name: string, type: GraphQLNamedType): boolean {
    return name === 'id' || name === this.fieldOf(type)?.name || isTypeAndId(name, type)
  }

  #find(type: GraphQLObjectType): IdField | undefined {
    const { composition, fields } = this.#graph
    const keys = composition?.keys.get(type.name)?.map((key) => key.fields) ?? keysOf(type.astNode ?? undefined)
    const named = Object.keys(type.getFields()).filter((name) => isTypeAndId(name, type))
    for (const name of ['id', '_id', ...keys.map((key) => key.trim()), ...named, 'uuid']) {
      const description = fields.get(`${type.name}.${name}`)
      const leaf = getNullableType(description?.field.type)
      if (description && isLeafType(leaf)) return { name, type: leaf, description }
    }
    return undefined
  }
}

function isTypeAndId(name: string, type: GraphQLNamedType): boolean {
  const [, stem] = /^(.+?)(?:Id|ID|_id)$/.exec(name) ?? []
  return stem !== undefined && type.name.endsWith(stem.charAt(0).toUpperCase() + stem.slice(1))
}

/** An id as a client sees it, so that `7` and `"7"` are one. */
export function keyOf({ type }: IdField, id: unknown): string {
  return id === null ? '' : toText(type.serialize(id))
}
