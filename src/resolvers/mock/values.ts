import {
  type GraphQLAbstractType,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isAbstractType,
  isLeafType,
  isListType,
  isNonNullType,
} from 'graphql'
import { type Fields, isFields, property, toText } from '../../core/values.ts'
import { type FieldDescription, type Graph, isRoot } from '../../schema/graph.ts'
import { Examples, partsOf } from './examples.ts'
import { Ids } from './ids.ts'
import { firstThatFits, madeUpLeaf } from './leaves.ts'
import { itemsAt } from './lists.ts'
import type { MockObject, Spot } from './mock-object.ts'
import { Objects } from './objects.ts'
import { between, pick, seedOf } from './seed.ts'
import { isPlain, wishesOf } from './wishes.ts'

const FAILURE = /(Error|Problem|Failure|NotFound)$/

/** Makes up the value of any field. Arguments come first, then examples from the outside in, then what the names suggest. */
export class Values {
  readonly objects: Objects
  readonly #graph: Graph
  readonly #ids: Ids
  readonly #examples: Examples

  constructor(graph: Graph) {
    this.#graph = graph
    this.#ids = new Ids(graph)
    this.#examples = new Examples(graph, this.#ids)
    this.objects = new Objects(graph, this.#ids, this.#examples)
  }

  /** `view` is the BFF's schema, which may lack members and enum values that the graph has. */
  ofField(parent: MockObject, description: FieldDescription, args: Fields, view: GraphQLSchema): unknown {
    const { field, parentType } = description
    if (this.#ids.fieldOf(parentType)?.name === field.name) return parent.id

    const wishes = wishesOf(args, getNamedType(field.type))
    const seed = seedOf(parent.seed, field.name, wishes.key)
    const examples = [
      ...partsOf(parent.examples, description),
      ...(parent.takesExamples ? this.#examples.on(field) : []),
    ]
    const isLeaf = isLeafType(getNullableType(field.type))
    const own = property(parent.shown, field.name)
    const isSaid = isLeaf || (own !== undefined && !isPlain(own))
    const handedDown = isSaid ? undefined : (own ?? this.#handedDown(parent, description, examples, view))
    const isOfRoot = isRoot(parentType, this.#graph.schema)

    const spot: Spot = {
      seed,
      index: parent.index,
      isLeading: parent.isLeading,
      examples,
      shown: isSaid ? own : { ...(handedDown as Fields), ...wishes.shown },
      owner: isOfRoot ? field.name : parentType.name,
      field: field.name,
      number: isOfRoot ? between(1, 9000, seed) + parent.index : parent.number,
    }
    return this.#at(spot, field.type, view)
  }

  /** What a parent says of an object or a list that arguments do not name. */
  #handedDown(
    parent: MockObject,
    { field }: FieldDescription,
    examples: readonly unknown[],
    view: GraphQLSchema,
  ): Fields {
    const { type, shown } = parent
    // `product` is the object that `productId` names.
    const link = this.#graph.fields.get(`${type.name}.${field.name}Id`)
    const isLinked = link && link.field.args.length === 0 && !examples.some(isFields)
    const id = property(shown, `${field.name}Id`) ?? (isLinked ? this.ofField(parent, link, {}, view) : undefined)
    if (id !== undefined) return { id }
    // A page, an edge or a payload has no id, and stands for what is in it.
    return parent.id === undefined ? shown : {}
  }

  #at(spot: Spot, wrapped: GraphQLOutputType, view: GraphQLSchema): unknown {
    const isSilent = spot.shown === undefined || (isPlain(spot.shown) && Object.keys(spot.shown).length === 0)
    const isNull = spot.shown === null || (isSilent && spot.examples[0] === null)
    if (isNull && !isNonNullType(wrapped)) return null

    const type = getNullableType(wrapped)
    if (isListType(type)) return this.#list(spot, type.ofType, view)
    if (isLeafType(type)) return leafAt(spot, (view.getType(type.name) ?? type) as GraphQLLeafType)
    const member = isAbstractType(type) ? this.#memberAt(spot, type, view) : type
    return member ? this.objects.at(spot, member) : null
  }

  #list(spot: Spot, itemType: GraphQLOutputType, view: GraphQLSchema): unknown[] {
    const { items, isMadeUp } = itemsAt(spot, getNamedType(itemType), this.#ids)
    const values = items.map((item) => this.#at(item, itemType, view))
    if (!isMadeUp || !isLeafType(getNullableType(itemType))) return values
    return [...new Map(values.map((value) => [toText(value), value])).values()]
  }

  #memberAt(spot: Spot, type: GraphQLAbstractType, view: GraphQLSchema): GraphQLObjectType | undefined {
    const members = this.#graph.schema.getPossibleTypes(type).filter(({ name }) => view.getType(name))
    for (const example of spot.examples) {
      const member = this.#examples.memberOf(example, type, members)
      if (member) return member
    }
    const successes = members.filter(({ name }) => !FAILURE.test(name))
    return pick(successes.length > 0 ? successes : members, spot.seed + spot.index)
  }
}

function leafAt({ seed, index, shown, examples, owner, field, number }: Spot, type: GraphQLLeafType): unknown {
  // A filter such as `status: [NEW, PAID]` allows any of its values.
  const allowed = Array.isArray(shown) ? pick(shown, seed + index) : undefined
  const given = firstThatFits(type, [shown, allowed, ...examples])
  return given ?? madeUpLeaf(type, { owner, field, number, seed: seedOf(seed, index) }, seed + index)
}
