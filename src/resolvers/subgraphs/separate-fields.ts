import { type FieldNode, type GraphQLResolveInfo, type GraphQLSchema, Kind, type SelectionNode } from 'graphql'
import { type Fields, isMissing, property } from '../../core/values.ts'
import { nameOf, selectionSetOf } from '../../schema/ast.ts'
import { type Composition, LOCAL } from '../../schema/composition.ts'
import { type FieldDescription, type Graph, isRoot } from '../../schema/graph.ts'
import type { StitchContext } from './executors.ts'
import { SubgraphFailure } from './failure.ts'
import { type Lookup, lookupsOf } from './lookups.ts'
import { type Need, Needs } from './needs.ts'
import { keyOf } from './shown-operation.ts'
import { failureOfNeed, unwrapped } from './stitched-failure.ts'
import { stitchedFieldOf } from './stitched-field.ts'

/** A lookup, and what it must be sent for one field. */
interface Way {
  lookup: Lookup
  key: readonly Need[]
  needs: readonly Need[]
}

/**
 * Fetches the fields that stitching's own plan cannot be trusted with: one with a `@requires`, of which it checks only
 * a part, and one that it has left out, since its key is spread over several services.
 */
export class SeparateFields {
  readonly #needs: Needs
  readonly #requiring = new Map<FieldDescription, Way | undefined>()
  readonly #byKey = new Map<FieldDescription, Way[]>()
  /** Several fields may need the same of one object. */
  readonly #reads = new WeakMap<object, Map<string, Promise<unknown>>>()

  constructor(
    private readonly graph: Graph,
    private readonly stitched: GraphQLSchema,
  ) {
    this.#needs = new Needs(graph, (description) => this.#wayWithRequirement(description)?.needs)
  }

  /** What stitching must fetch in the place of a field, or `undefined` if it is to fetch the field itself. */
  standIn(description: FieldDescription): SelectionNode[] | undefined {
    const way = this.#wayWithRequirement(description)
    return way && this.#needs.shown(way.needs)
  }

  /** The object that has the field: its parent, or a promise of what its service says of that parent, or of null. */
  holderOf(description: FieldDescription, parent: unknown, context: StitchContext, info: GraphQLResolveInfo): unknown {
    const has = (node: FieldNode): boolean => property(parent, keyOf(node)) !== undefined
    const way =
      this.#wayWithRequirement(description) ??
      (has(info.fieldNodes[0] as FieldNode)
        ? undefined
        : this.#waysByKey(description).find(({ key }) => key.every(({ node }) => has(node))))
    return way ? this.#load(way, parent as Fields, context, info) : parent
  }

  #wayWithRequirement(description: FieldDescription): Way | undefined {
    const { requires, parentType } = description
    if (!requires?.selections.length) return undefined
    if (this.#requiring.has(description)) return this.#requiring.get(description)

    const service = this.#ownershipOf(description)?.requirer ?? LOCAL
    // The key that the most services have is the likeliest to be at hand.
    const spread = ({ key }: Way): number => Math.min(...key.map((need) => need.description.owners.length))
    const [byKey] = this.#waysByKey(description)
      .filter(({ lookup }) => lookup.service === service)
      .sort((one, other) => spread(other) - spread(one))
    const fieldSet = selectionSetOf([...(byKey?.lookup.key.selections ?? []), ...requires.selections])
    const way = byKey && { ...byKey, needs: this.#needs.apart(fieldSet, parentType) }
    this.#requiring.set(description, way)
    return way
  }

  #waysByKey(description: FieldDescription): Way[] {
    const { parentType, field, owners } = description
    const known = this.#byKey.get(description)
    if (known || isRoot(parentType, this.graph.schema)) return known ?? []
    const typeName = this.#ownershipOf(description)?.servedAs ?? parentType.name
    const ways = lookupsOf(typeName, this.stitched, this.graph.composition as Composition)
      .filter(({ service }) => owners.includes(service))
      .filter(({ key }) => !key.selections.some((node) => node.kind === Kind.FIELD && nameOf(node) === field.name))
      .map((lookup) => {
        const key = this.#needs.of(lookup.key, parentType)
        return { lookup, key, needs: key }
      })
    this.#byKey.set(description, ways)
    return ways
  }

  #ownershipOf({ parentType, field }: FieldDescription): ReturnType<Composition['fields']['get']> {
    return this.graph.composition?.fields.get(`${parentType.name}.${field.name}`)
  }

  async #load(way: Way, parent: Fields, context: StitchContext, info: GraphQLResolveInfo): Promise<unknown> {
    const known = await this.#readAll(way.needs, parent, context, info).catch(failHere)
    if (way.key.length > 0 && way.key.every(({ node }) => isMissing(known[nameOf(node)]))) return null
    try {
      return orThrow(await way.lookup.load(known, context, info))
    } catch (error) {
      const failure = unwrapped(error)
      throw failure instanceof SubgraphFailure ? failure.ofParent() : failure
    }
  }

  async #readAll(
    needs: readonly Need[],
    parent: Fields,
    context: StitchContext,
    info: GraphQLResolveInfo,
  ): Promise<Fields> {
    const reads = this.#reads.get(parent) ?? new Map<string, Promise<unknown>>()
    this.#reads.set(parent, reads)
    const entries = needs.map(async (need) => {
      const key = keyOf(need.node)
      if (!reads.has(key)) reads.set(key, this.#read(need, parent, context, info))
      return [nameOf(need.node), await reads.get(key)]
    })
    return Object.fromEntries(await Promise.all(entries))
  }

  async #read(need: Need, parent: Fields, context: StitchContext, outer: GraphQLResolveInfo): Promise<unknown> {
    const { description, node, below } = need
    const field = stitchedFieldOf(description, this.stitched)
    if (!field) return null
    const path = { prev: outer.path.prev, key: keyOf(node), typename: description.parentType.name }
    const info = { ...outer, ...field.info, fieldNodes: [node], path }

    const complete = async (found: unknown): Promise<unknown> => {
      const value = orThrow(await found)
      if (isMissing(value)) return null
      if (Array.isArray(value)) return Promise.all(value.map(complete))
      if (!below) return value
      const __typename = String(property(value, '__typename'))
      return { __typename, ...(await this.#readAll(below.get(__typename) ?? [], value as Fields, context, info)) }
    }
    const holder = await this.holderOf(description, parent, context, info)
    return complete(field.resolve(holder, {}, context, info))
  }
}

function orThrow(value: unknown): unknown {
  if (value instanceof Error) throw value
  return value
}

/** A field that was worked out without what it requires would be wrong. */
function failHere(error: unknown): never {
  throw failureOfNeed(error)
}
