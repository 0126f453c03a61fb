import type { GraphQLObjectType } from 'graphql'
import type { Fields } from '../../core/values.ts'
import type { Graph } from '../../schema/graph.ts'
import { marksOfMembers } from './discriminators.ts'
import { type Examples, partsOf } from './examples.ts'
import { type IdField, type Ids, keyOf } from './ids.ts'
import { firstThatFits, madeUpId } from './leaves.ts'
import type { MockObject, Spot } from './mock-object.ts'
import { between, seedOf } from './seed.ts'
import { isPlain } from './wishes.ts'

/** Decides which object stands at a spot. */
export class Objects {
  readonly #marks: ReadonlyMap<string, Fields>

  constructor(
    graph: Graph,
    private readonly ids: Ids,
    private readonly examples: Examples,
  ) {
    this.#marks = marksOfMembers(graph.schema)
  }

  /** `index` tells a subscription's events apart. */
  root(type: GraphQLObjectType, index: number): MockObject {
    const examples = this.examples.on(type)
    return {
      type,
      id: undefined,
      number: 0,
      seed: 0,
      index,
      isLeading: index === 0,
      examples,
      takesExamples: true,
      shown: {},
    }
  }

  /** `type` is the whole graph's. */
  at(spot: Spot, type: GraphQLObjectType): MockObject {
    const given = spot.examples.filter((example) => this.examples.isOf(type, example))
    const idField = this.ids.fieldOf(type)
    if (idField) return this.#withId(spot, type, given, idField)

    // With nothing else to tell them apart, all items of a list would be the one example.
    const takesExamples = spot.index === 0 || given.length > 0
    const { seed, index, isLeading } = spot
    return {
      type,
      id: undefined,
      number: between(1, 9000, seed) + index,
      seed,
      index,
      isLeading,
      examples: [...given, this.#marks.get(type.name), ...(takesExamples ? this.examples.on(type) : [])],
      takesExamples,
      shown: isPlain(spot.shown) ? spot.shown : {},
    }
  }

  #withId(spot: Spot, type: GraphQLObjectType, given: readonly unknown[], idField: IdField): MockObject {
    const { examples } = this
    const { asked, shown } = this.#splitId(spot.shown, type, idField)
    const ofType = [...partsOf(examples.on(type), idField.description), ...examples.on(idField.description.field)]
    const candidates = [...asked, ...partsOf(given, idField.description), ...(spot.isLeading ? ofType : [])]

    // An object that arguments or examples shape looks unlike any other, so its id is from a range of its own.
    const isShaped = given.length > 0 || ofType.length > 0 || Object.keys(shown).length > 0
    const drawn = (isShaped ? between(100_000, 900_000, spot.seed) : between(1, 9000, spot.seed)) + spot.index
    const subject = { field: idField.name, owner: type.name, number: drawn, seed: seedOf(drawn) }
    const id = firstThatFits(idField.type, candidates) ?? madeUpId(idField.type, subject)

    const key = keyOf(idField, id)
    const seed = seedOf(type.name, key)
    const isOfAnother = (example: unknown): boolean => (examples.keyIn(example, type) ?? key) !== key
    return {
      type,
      id,
      number: /^\d{1,9}$/.test(key) ? Number(key) : between(1, 9000, seed),
      seed,
      index: 0,
      isLeading: false,
      examples: [
        ...given.filter((example) => !isOfAnother(example)),
        ...examples.about(type, key),
        ...given.filter(isOfAnother),
        this.#marks.get(type.name),
        ...examples.on(type),
      ],
      takesExamples: true,
      shown,
    }
  }

  /** A single value where an object belongs is its id. */
  #splitId(wished: unknown, type: GraphQLObjectType, { name: own }: IdField): { asked: unknown[]; shown: Fields } {
    if (!isPlain(wished)) return { asked: [wished], shown: {} }
    const isId = (name: string): boolean => name === own || (this.ids.isNameOfId(name, type) && !type.getFields()[name])
    const names = Object.keys(wished)
    return {
      asked: [own, ...names.filter(isId)].map((name) => wished[name]),
      shown: Object.fromEntries(Object.entries(wished).filter(([name]) => !isId(name))),
    }
  }
}
