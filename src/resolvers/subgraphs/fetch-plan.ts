import {
  type FieldNode,
  type GraphQLObjectType,
  getNamedType,
  isEnumType,
  isLeafType,
  isObjectType,
  isSpecifiedScalarType,
  type Location,
  type VariableDefinitionNode,
} from 'graphql'
import { nameOf } from '../../schema/ast.ts'
import { type Composition, LOCAL } from '../../schema/composition.ts'
import { type FieldDescription, type Graph, isRoot } from '../../schema/graph.ts'
import { namesReadBy } from '../../schema/requirements.ts'
import { BUILT_IN_SCALARS } from '../../schema/scalars.ts'
import type { Selected, Selections } from '../operations/selections.ts'
import { plainKey } from './entity-key.ts'
import { ALIAS_PREFIX, type AskedField, Fetch, KEYS_VARIABLE, type Target } from './fetch.ts'

/** How one selected field of a subgraph gets its value: from `fetch`, or else from a parent that the subgraph sent. */
export interface Use {
  typeName: string
  wireKey: string
  fetch: Fetch | undefined
}

/** By a field's place in the document, which its copies in compiled code keep. */
export type FetchPlan = ReadonlyMap<Location | undefined, readonly Use[]>

export function findUse(plan: FetchPlan | undefined, node: FieldNode | undefined, typeName: string): Use | undefined {
  for (const use of plan?.get(node?.loc) ?? []) if (use.typeName === typeName) return use
  return undefined
}

export interface PlanningContext {
  graph: Graph
  isCoded(coordinate: string): boolean
  /** As the client wrote them. */
  variables: readonly VariableDefinitionNode[]
}

/**
 * Plans an operation in which each way into a subgraph is a root field or a plain key, and that subgraph answers all
 * below it but the bindings that the local SDL adds to its types. It gives `undefined` for any other operation, which is left to stitching.
 */
export function planFetches(selections: Selections, context: PlanningContext): FetchPlan | undefined {
  if (context.variables.some(({ variable }) => nameOf(variable) === KEYS_VARIABLE)) return undefined
  const planner = new FetchPlanner(selections, context)
  return planner.planLocal(selections.root) ? planner.uses : undefined
}

/** Each member of a union is walked by itself, so nested unions multiply. */
const MOST_PLANNED_FIELDS = 3000

class FetchPlanner {
  readonly uses = new Map<Location | undefined, Use[]>()
  readonly #composition: Composition
  #size = 0

  constructor(
    private readonly selections: Selections,
    private readonly context: PlanningContext,
  ) {
    this.#composition = context.graph.composition as Composition
  }

  /** Plans fields whose parent is a local object or a root, and tells whether it could. */
  planLocal(fields: readonly Selected[]): boolean {
    const groups = new Map<string, Selected[]>()
    for (const selected of fields) {
      const { owners, requires } = this.#describe(selected)
      if (requires || ++this.#size > MOST_PLANNED_FIELDS) return false
      if (owners.includes(LOCAL)) {
        if (!this.planLocal(this.selections.under(selected))) return false
        continue
      }
      if (owners.length !== 1) return false
      // Each write is sent by itself, in its turn.
      const isWrite = selected.parentType.name === 'Mutation'
      const name = `${owners[0]} ${selected.parentType.name} ${isWrite ? selected.key : ''}`
      groups.set(name, [...(groups.get(name) ?? []), selected])
    }
    return [...groups.values()].every((group) => this.#planFetch(group))
  }

  #planFetch(group: readonly Selected[]): boolean {
    const first = group[0] as Selected
    const [owner = ''] = this.#describe(first).owners
    const target = this.#targetOf(first.parentType, owner, `${first.parentType}.${first.field.name}`)
    const asked = group.map((selected) => this.#ask(selected, owner))
    if (!target || hasNamesakes(group) || !asked.every((field) => field !== undefined)) return false
    const fetch = new Fetch(target, asked, this.context.variables)
    return group.every((selected) => this.#use(selected, fetch))
  }

  #targetOf(type: GraphQLObjectType, owner: string, label: string): Target | undefined {
    const subgraph = this.#composition.subgraphs.get(owner)
    if (!subgraph) return undefined
    const { upstream } = subgraph
    if (isRoot(type, this.selections.schema)) {
      return { upstream, type: type.name.toLowerCase() as Target['type'], entity: undefined, label }
    }
    const entity = subgraph.merges ? undefined : plainKey(type.name, owner, this.context)
    return entity && { upstream, type: 'query', entity, label }
  }

  /** A field and all below it, if `owner` answers that and its values can be read as they come. */
  #ask(selected: Selected, owner: string): AskedField | undefined {
    const description = this.#describe(selected)
    const { owners, requires, access } = description
    const type = getNamedType(selected.field.type)
    if (!owners.includes(owner) || requires || ++this.#size > MOST_PLANNED_FIELDS) return undefined
    if (owners.includes(LOCAL) && !this.#isReadAlike(description)) return undefined
    if (!owners.includes(LOCAL) && owners.length > 1 && !isLeafType(type)) return undefined

    const own = {
      name: selected.field.name,
      wireKey: wireKeyOf(selected),
      arguments: selected.nodes[0]?.arguments ?? [],
      access,
    }
    if (isLeafType(type)) return this.#isSpelledAlike(description) ? { ...own, below: undefined } : undefined
    if (!isObjectType(type) || isRoot(type, this.selections.schema)) return undefined
    const siblings = this.selections.under(selected)
    if (hasNamesakes(siblings)) return undefined
    const below = siblings.flatMap((inner) => this.#askFor(inner, owner))
    return below.every((field) => field !== undefined) ? { ...own, below } : undefined
  }

  /** What `owner` is asked for a field of an object that it sends: that field, or what its local binding reads. */
  #askFor(selected: Selected, owner: string): (AskedField | undefined)[] {
    const { parentType, binding, owners, access } = this.#describe(selected)
    const isAdded = binding && owners.length === 1 && this.#composition.extended.has(parentType.name)
    if (!isAdded) return [this.#use(selected, undefined) ? this.#ask(selected, owner) : undefined]
    if (!this.planLocal(this.selections.under(selected))) return [undefined]

    return namesReadBy(this.#describe(selected)).map((name) => {
      const read = this.context.graph.fields.get(`${parentType}.${name}`)
      const isAtHand = read?.owners.includes(owner) && !read.requires && isKeptUnderItsName(read.field)
      const isPlain = read && isSpecifiedScalarType(getNamedType(read.field.type))
      return isAtHand && isPlain ? { name, wireKey: name, arguments: [], access, below: undefined } : undefined
    })
  }

  /** A field that the local SDL serves too has the local resolver, which must do no more than read its parent. */
  #isReadAlike({ parentType, field, from, binding }: FieldDescription): boolean {
    const isPlain = !from && !binding && !this.context.isCoded(`${parentType}.${field.name}`)
    return isPlain && isKeptUnderItsName(field)
  }

  /** Local code or `@wire` can give a scalar or an enum inner values that a subgraph knows nothing of. */
  #isSpelledAlike({ field }: FieldDescription): boolean {
    const type = getNamedType(field.type)
    if (isEnumType(type)) return type.getValues().every(({ name, value }) => name === value)
    const behaviour = this.context.graph.leaves.scalars.get(type.name)
    return isSpecifiedScalarType(type) || behaviour === undefined || behaviour === BUILT_IN_SCALARS.get(type.name)
  }

  /** A fragment's field can be reached in several ways, and resolvers cannot tell by which. So all must agree. */
  #use(selected: Selected, fetch: Fetch | undefined): boolean {
    const typeName = selected.parentType.name
    return selected.nodes.every((node) => {
      const earlier = findUse(this.uses, node, typeName)
      if (earlier) return earlier.fetch?.whole.query === fetch?.whole.query
      this.uses.set(node.loc, [...(this.uses.get(node.loc) ?? []), { typeName, wireKey: wireKeyOf(selected), fetch }])
      return true
    })
  }

  #describe({ parentType, field }: Selected): FieldDescription {
    const description = this.context.graph.fields.get(`${parentType.name}.${field.name}`)
    // `Query._empty` can be in a view without being in the graph.
    return description ?? ({ owners: [LOCAL] } as unknown as FieldDescription)
  }
}

/** Such a field has one value under any alias, so compiled code can read it from its parent with no resolver. */
export function isKeptUnderItsName({ args, type }: Selected['field']): boolean {
  return args.length === 0 && isLeafType(getNamedType(type))
}

/** Whether a name in the path of a subgraph's error could mean two of these fields. */
function hasNamesakes(siblings: readonly Selected[]): boolean {
  const names = siblings.flatMap((selected) => [...new Set([selected.key, wireKeyOf(selected)])])
  return new Set(names).size < names.length
}

function wireKeyOf({ key, field }: Selected): string {
  return key === field.name || isKeptUnderItsName(field) ? field.name : ALIAS_PREFIX + key
}
