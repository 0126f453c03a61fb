import {
  type GraphQLAbstractType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  getNullableType,
  isAbstractType,
  isLeafType,
  isListType,
  isObjectType,
} from 'graphql'
import { isFields, isMissing, property } from '../../core/values.ts'
import type { AnnotatedNode } from '../../schema/applied.ts'
import { argumentOf, directivesNamed } from '../../schema/ast.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'
import { type Ids, keyOf } from './ids.ts'
import { firstThatFits } from './leaves.ts'

/** A graph's `@example`s. Each is what an upstream would send, and is read as that would be. */
export class Examples {
  readonly #graph: Graph
  readonly #ids: Ids
  readonly #written = new Map<AnnotatedNode, unknown[]>()
  /** Every object in an example that has an id, by its type and that id. */
  readonly #known = new Map<string, unknown[]>()

  constructor(graph: Graph, ids: Ids) {
    this.#graph = graph
    this.#ids = ids
    for (const { field } of graph.fields.values()) {
      for (const example of this.on(field)) this.#learn(example, field.type)
    }
    for (const type of Object.values(graph.schema.getTypeMap()).filter(isObjectType)) {
      for (const example of this.on(type)) this.#learn(example, type)
    }
  }

  /** The example that stands on a field or type of the whole graph: a list of one, or of none. */
  on({ astNode }: { astNode?: AnnotatedNode }): unknown[] {
    let examples = this.#written.get(astNode)
    if (!examples) {
      examples = directivesNamed(astNode, 'example').map((directive) => argumentOf(directive, 'value'))
      this.#written.set(astNode, examples)
    }
    return examples
  }

  /** What examples anywhere say of this very object. */
  about(type: GraphQLObjectType, key: string): readonly unknown[] {
    return this.#known.get(`${type.name} ${key}`) ?? []
  }

  /** The id in an example of an object, as `keyOf` writes it. */
  keyIn(example: unknown, type: GraphQLObjectType): string | undefined {
    const field = this.#ids.fieldOf(type)
    const id = field && firstThatFits(field.type, partsOf([example], field.description))
    return field && id !== undefined ? keyOf(field, id) : undefined
  }

  /** Whether a value can be an example of this type. One that is no object can, for a type that wraps it. */
  isOf(type: GraphQLObjectType, example: unknown): boolean {
    const wrapped = this.#fieldsOf(type).filter(({ from }) => from?.names?.length === 0)
    if (wrapped.length === 0 || isMissing(example)) return isFields(example)
    const hasOthers = wrapped.length < Object.keys(type.getFields()).length
    return (hasOthers && isFields(example)) || wrapped.some(({ field }) => this.#fit(example, field.type) > 0)
  }

  /** Which of `members` an example is: as a real reply would be told, or else the one that it fits best. */
  memberOf(
    example: unknown,
    type: GraphQLAbstractType,
    members: readonly GraphQLObjectType[],
  ): GraphQLObjectType | undefined {
    const possible = members.filter((member) => this.isOf(member, example))
    const name = possible.length > 0 ? this.#graph.members.get(type.name)?.(example) : undefined
    const told = possible.find((member) => member.name === name)
    if (told) return told
    const scored = possible.map((member) => {
      const fits = this.#fieldsOf(member).map((one) => this.#fit(partsOf([example], one)[0], one.field.type))
      return { member, score: fits.reduce((sum, fit) => sum + fit, 0) }
    })
    return scored.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score)[0]?.member
  }

  /** 0 where a value does not fit, 1 where it has to be converted, and 2 where it fits as it is. */
  #fit(value: unknown, wrapped: GraphQLOutputType): number {
    const type = getNullableType(wrapped)
    if (isListType(type)) return Array.isArray(value) ? 2 : 0
    if (!isLeafType(type)) return isFields(value) ? 2 : 0
    const fitted = firstThatFits(type, [value])
    if (fitted === undefined) return 0
    return type.name !== 'JSON' && type.serialize(fitted) === value ? 2 : 1
  }

  #fieldsOf(type: GraphQLObjectType): FieldDescription[] {
    return Object.keys(type.getFields()).flatMap((name) => this.#graph.fields.get(`${type.name}.${name}`) ?? [])
  }

  #learn(example: unknown, wrapped: GraphQLOutputType): void {
    const type = getNullableType(wrapped)
    if (isListType(type)) {
      if (Array.isArray(example)) for (const item of example) this.#learn(item, type.ofType)
      return
    }
    if (isLeafType(type) || typeof example !== 'object') return
    const { schema } = this.#graph
    const member = isAbstractType(type) ? this.memberOf(example, type, schema.getPossibleTypes(type)) : type
    if (!member || !this.isOf(member, example)) return

    const key = this.keyIn(example, member)
    if (key !== undefined) this.#known.set(`${member.name} ${key}`, [...this.about(member, key), example])
    for (const description of this.#fieldsOf(member)) {
      const [part] = partsOf([example], description)
      // A type that wraps itself would lead round in a circle.
      const isInside = part !== example || isListType(getNullableType(description.field.type))
      if (part !== undefined && isInside) this.#learn(part, description.field.type)
    }
  }
}

/** What these examples of an object have for one of its fields. */
export function partsOf(examples: readonly unknown[], { field, from }: FieldDescription): unknown[] {
  const parts = examples.map((example) => (from ? from.select(example) : property(example, field.name)))
  return parts.filter((part) => part !== undefined)
}
