import type { GraphQLObjectType } from 'graphql'
import type { Fields } from '../../core/values.ts'

/** All that the fields of one made-up object follow from. Each is worked out when a client asks for it. */
export interface MockObject {
  /** Of the whole graph. */
  type: GraphQLObjectType
  /** `undefined` for a type that has none. */
  id: unknown
  /** As in "Customer 12". */
  number: number
  /** With an id, this follows from the type and that id alone, and `index` is 0. */
  seed: number
  index: number
  isLeading: boolean
  /** Outermost first. */
  examples: readonly unknown[]
  /** Whether the examples on its fields apply. */
  takesExamples: boolean
  /** What arguments say that its fields are. */
  shown: Fields
}

/** A place in a reply that needs a value. */
export interface Spot {
  /** The same for all items of a list. */
  seed: number
  /** Which item of a list, or which event, this is or lies in. */
  index: number
  /** Whether it is the first place of its kind under a root field. Only that takes an id from a type's example. */
  isLeading: boolean
  /** Outermost first. */
  examples: readonly unknown[]
  /** What arguments say that it is. For a list, an object here speaks of every item. */
  shown: unknown
  /** The object and the field that it belongs to. */
  owner: string
  field: string
  number: number
}
