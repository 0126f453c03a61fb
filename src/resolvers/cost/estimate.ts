import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLField,
  GraphQLIncludeDirective,
  type GraphQLNamedType,
  type GraphQLObjectType,
  GraphQLSkipDirective,
  type GraphQLType,
  getArgumentValues,
  getDirectiveValues,
  getNamedType,
  getNullableType,
  isAbstractType,
  isInputObjectType,
  isListType,
  isObjectType,
  Kind,
  type NamedTypeNode,
  type OperationDefinitionNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql'
import { type Fields, isMissing } from '../../core/values.ts'
import type { Executable } from '../executable.ts'
import { capped, DEFAULT_LIST_SIZE, MOST_COST, sliceOf } from './list-size.ts'

export interface Estimate {
  /** A whole number from 1 to `MOST_COST`. */
  cost: number
  /** Present if a field lacks the one slicing argument that its `@listSize` requires. */
  mistake: string | undefined
}

/**
 * What a selection costs for one object: `fixed`, and `perItem` for each item of the page that the field above asks for.
 * With the size left out, one price serves wherever a fragment is spread.
 */
interface Price {
  fixed: number
  perItem: number
}

const FREE: Price = { fixed: 0, perItem: 0 }
const NO_FIELDS: readonly string[] = []

/** Estimates a valid operation. Each selection is priced once for each type that it can apply to. */
export function estimateCost(
  executable: Executable,
  document: DocumentNode,
  { operation, selectionSet }: OperationDefinitionNode,
  variables: Fields,
): Estimate {
  const estimator = new Estimator(executable, document, variables)
  const root = executable.schema.getRootType(operation) as GraphQLObjectType
  try {
    const { fixed } = estimator.priceOf(selectionSet, root, NO_FIELDS)
    return { cost: Math.max(1, Math.ceil(fixed)), mistake: estimator.mistake }
  } catch (error) {
    // A chain of fragments so long that following it overflows the stack.
    if (error instanceof RangeError) return { cost: MOST_COST, mistake: undefined }
    throw error
  }
}

class Estimator {
  mistake: string | undefined
  readonly #executable: Executable
  readonly #weights: ReadonlyMap<string, number>
  readonly #variables: Fields
  readonly #fragments = new Map<string, FragmentDefinitionNode>()
  readonly #prices = new Map<SelectionSetNode, Map<string, Price>>()
  /** A large variable may be used many times. */
  readonly #inputCosts = new Map<unknown, number>()

  constructor(executable: Executable, { definitions }: DocumentNode, variables: Fields) {
    this.#executable = executable
    this.#weights = executable.graph.costs.weights
    this.#variables = variables
    for (const node of definitions) {
      if (node.kind === Kind.FRAGMENT_DEFINITION) this.#fragments.set(node.name.value, node)
    }
  }

  /** `sized` names the lists in the selection whose size the field above gives. */
  priceOf(selectionSet: SelectionSetNode, type: GraphQLNamedType, sized: readonly string[]): Price {
    const known = this.#prices.get(selectionSet) ?? new Map<string, Price>()
    this.#prices.set(selectionSet, known)
    const key = sized.length === 0 ? type.name : `${type.name} ${sized}`
    let price = known.get(key)
    if (price) return price
    if (isObjectType(type)) {
      price = FREE
      for (const node of selectionSet.selections) price = sum(price, this.#priceOfNode(node, type, sized))
    } else {
      price = this.#membersOf(type).reduce(
        (most, member) => dearer(most, this.priceOf(selectionSet, member, sized)),
        FREE,
      )
    }
    known.set(key, price)
    return price
  }

  #priceOfNode(node: SelectionNode, type: GraphQLObjectType, sized: readonly string[]): Price {
    if (this.#isLeftOut(node)) return FREE
    if (node.kind === Kind.FIELD) return this.#priceOfField(node, type, sized)
    const fragment = node.kind === Kind.FRAGMENT_SPREAD ? this.#fragments.get(node.name.value) : node
    const applies = fragment && this.#applies(fragment.typeCondition, type)
    return applies ? this.priceOf(fragment.selectionSet, type, sized) : FREE
  }

  #priceOfField(node: FieldNode, parent: GraphQLObjectType, sized: readonly string[]): Price {
    const { fields, costs } = this.#executable.graph
    const coordinate = `${parent.name}.${node.name.value}`
    // The whole graph's field, since an argument that is hidden from a BFF keeps its default. Introspection has none.
    const field = fields.get(coordinate)?.field
    if (!field) return FREE

    const rule = costs.listSizes.get(coordinate)
    const args = rule || node.arguments?.length ? this.#argumentsOf(field, node) : {}
    const slice = rule && sliceOf(rule, args, node)
    if (slice?.isAmiss) {
      this.mistake ??= `${coordinate} needs exactly one of these, and not below 0: ${rule?.slicingArguments.join(', ')}.`
    }
    const size = slice?.size ?? DEFAULT_LIST_SIZE
    const sizedBelow = rule?.sizedFields ?? NO_FIELDS

    const type = this.#executable.schema.getType(getNamedType(field.type).name) as GraphQLNamedType
    const below = node.selectionSet ? this.priceOf(node.selectionSet, type, sizedBelow) : FREE
    const weight = this.#weights.get(coordinate) ?? this.#weightOf(type)
    const forArguments = this.#costOfArguments(coordinate, field, node, args)
    // An argument with a negative weight makes its own field cheaper, and nothing else.
    const own = Math.max(0, weight + Math.min(0, forArguments))
    const once = Math.max(0, forArguments)
    const each = capped(own + below.fixed + below.perItem * size)

    const depth = listDepthOf(field.type)
    if (depth === 0) return { fixed: capped(once + each), perItem: 0 }
    const perItem = capped(each * DEFAULT_LIST_SIZE ** (depth - 1))
    const isSizedAbove = sized.includes(field.name)
    const items = isSizedAbove && !slice?.isGiven ? 0 : sizedBelow.length > 0 ? DEFAULT_LIST_SIZE : size
    return { fixed: capped(once + perItem * items), perItem: isSizedAbove ? perItem : 0 }
  }

  #weightOf(type: GraphQLNamedType): number {
    if (!isAbstractType(type)) return this.#weights.get(type.name) ?? Number(isObjectType(type))
    return this.#membersOf(type).reduce((most, member) => Math.max(most, this.#weightOf(member)), 0)
  }

  #costOfArguments(coordinate: string, field: GraphQLField<unknown, unknown>, node: FieldNode, args: Fields): number {
    let cost = 0
    for (const { name, type } of field.args) {
      const isWritten = node.arguments?.some((argument) => argument.name.value === name)
      if (isWritten) cost = capped(cost + this.#costOfInput(`${coordinate}.${name}`, type, args[name]))
    }
    return cost
  }

  #costOfInput(coordinate: string, type: GraphQLType, value: unknown): number {
    if (isMissing(value)) return 0
    const named = getNamedType(type)
    const items = Array.isArray(value) ? value.length : 1
    const ofType = this.#weights.get(named.name) ?? Number(isInputObjectType(named))
    const weight = this.#weights.get(coordinate) ?? capped(ofType * items)
    return isInputObjectType(named) ? weight + this.#costInside(type, value) : weight
  }

  /** Of the fields of an input object, or of each in a list. */
  #costInside(wrapped: GraphQLType, value: unknown): number {
    let cost = isMissing(value) ? 0 : this.#inputCosts.get(value)
    if (cost !== undefined) return cost
    cost = 0
    const type = getNullableType(wrapped)
    if (isListType(type)) {
      for (const item of [value].flat()) cost = capped(cost + this.#costInside(type.ofType, item))
    } else if (isInputObjectType(type)) {
      for (const { name, type: inner } of Object.values(type.getFields())) {
        cost = capped(cost + this.#costOfInput(`${type.name}.${name}`, inner, (value as Fields)[name]))
      }
    }
    this.#inputCosts.set(value, cost)
    return cost
  }

  #argumentsOf(field: GraphQLField<unknown, unknown>, node: FieldNode): Fields {
    try {
      return getArgumentValues(field, node, this.#variables)
    } catch {
      // A null for a required argument. The field fails, and makes no call.
      return {}
    }
  }

  #isLeftOut(node: SelectionNode): boolean {
    if (!node.directives?.length) return false
    try {
      const isSkipped = getDirectiveValues(GraphQLSkipDirective, node, this.#variables)?.if === true
      return isSkipped || getDirectiveValues(GraphQLIncludeDirective, node, this.#variables)?.if === false
    } catch {
      // A null, which the executor reports.
      return false
    }
  }

  #applies(condition: NamedTypeNode | undefined, type: GraphQLObjectType): boolean {
    const { schema } = this.#executable
    const wanted = condition ? schema.getType(condition.name.value) : type
    return wanted === type || (isAbstractType(wanted) && schema.isSubType(wanted, type))
  }

  #membersOf(type: GraphQLNamedType): readonly GraphQLObjectType[] {
    return isAbstractType(type) ? this.#executable.schema.getPossibleTypes(type) : []
  }
}

function listDepthOf(wrapped: GraphQLType): number {
  const type = getNullableType(wrapped)
  return isListType(type) ? 1 + listDepthOf(type.ofType) : 0
}

function sum(one: Price, other: Price): Price {
  return { fixed: capped(one.fixed + other.fixed), perItem: capped(one.perItem + other.perItem) }
}

function dearer(one: Price, other: Price): Price {
  return { fixed: Math.max(one.fixed, other.fixed), perItem: Math.max(one.perItem, other.perItem) }
}
