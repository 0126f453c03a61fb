import type { DocumentNode } from 'graphql'
import type { Subgraph } from './subgraphs/subgraph.ts'

/** What the local SDL is called among subgraphs, for example in `@override(from:)`. */
export const LOCAL = 'weft'

/** Any object can be handed over by this key. What a field needs of it is then fetched as if by `@requires`. */
export const NO_KEY = '__typename'

/** Who serves a field, and what they need for that. */
export interface FieldOwnership {
  owners: readonly string[]
  /** Field sets of its parent. */
  requires: readonly string[]
  /** The owner that has asked for those. */
  requirer: string | undefined
  /** The interface by which its owners know its type, through `@interfaceObject`. */
  servedAs: string | undefined
  /** Set while an `@override` with a label moves a share of the requests, from 0 to 1, to another owner. */
  move: { to: string; from: string; share: number } | undefined
}

/** The local SDL and the subgraphs as one graph, and who serves which part of it. */
export interface Composition {
  /** Every type, with the local SDL's directives and the subgraphs' access rules. */
  document: DocumentNode
  /** The local SDL with what it needs of the subgraphs' types. */
  local: DocumentNode
  /** The subgraphs' types to which the local SDL only adds fields. */
  extended: ReadonlySet<string>
  /** As Federation's composer wrote it. */
  supergraph: DocumentNode
  subgraphs: ReadonlyMap<string, Subgraph>
  /** The name of the subgraph behind each value of the supergraph's `join__Graph`. */
  graphs: ReadonlyMap<string, string>
  /** By `Type.field`. */
  fields: ReadonlyMap<string, FieldOwnership>
  /** By type: the keys by which a subgraph can load it. */
  keys: ReadonlyMap<string, readonly { subgraph: string; fields: string }[]>
}
