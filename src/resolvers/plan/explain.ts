import { getNullableType, isListType, Kind, print } from 'graphql'
import { nameOf } from '../../schema/ast.ts'
import { LOCAL } from '../../schema/composition.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'
import { REFERENCE_FIELD } from '../../schema/reference.ts'
import type { Selected, Selections } from '../operations/selections.ts'
import { type FetchPlan, findUse, planFetches } from '../subgraphs/fetch-plan.ts'
import { CallList, type ExpectedCall, later, type Moment, type Position } from './expected-calls.ts'

export type { ExpectedCall }

/** A selected field, with what the graph says of it. */
type Field = Selected & { description: FieldDescription }

/** The value of one field, as far as one service gives it. */
interface Value {
  at: Position
  /** The fields below it that other services must answer. */
  missing: Field[]
  below: Value[]
  /** When the last of it is there. */
  end: Moment
  /** Whether Weft fetches it by itself, as it does a field that requires others, so that nothing else waits for it. */
  isApart: boolean
}

interface Answer {
  values: Value[]
  /** When the last of it is there. */
  end: Moment
}

/** Each member of a union is walked by itself, so nested unions multiply. */
const MOST_FIELDS = 20_000

/** The calls that an operation makes, by round, if nothing is cached, refused or missing. */
export function expectedCalls(
  selections: Selections,
  graph: Graph,
  isCoded: (coordinate: string) => boolean,
): ExpectedCall[] {
  return new Forecast(selections, graph, isCoded).run()
}

/** Walks an operation as it would run: one service answers all that it can, and the rest is handed to others. */
class Forecast {
  readonly #calls: CallList
  readonly #fetches: FetchPlan | undefined
  readonly #isStitched: boolean
  #size = 0

  constructor(
    private readonly selections: Selections,
    private readonly graph: Graph,
    isCoded: (coordinate: string) => boolean,
  ) {
    const variables = selections.operation.variableDefinitions ?? []
    this.#calls = new CallList(isCoded)
    this.#fetches = graph.composition && planFetches(selections, { graph, isCoded, variables })
    this.#isStitched = graph.composition !== undefined && !this.#fetches
  }

  run(): ExpectedCall[] {
    const isMutation = this.selections.operation.operation === 'mutation'
    for (const field of this.#described(this.selections.root)) {
      const start = isMutation ? this.#calls.nextWrite() : { round: 0, cause: 0 }
      const root = { ...start, service: undefined, isInList: false, path: '', objects: 0 }
      this.#complete(this.#handOver([field], root))
    }
    return this.#calls.byRound()
  }

  /**
   * Fetches what is missing in an answer, from the top down. A plan goes on from each value as it arrives. Stitching waits
   * for a service's whole answer, and completes an object before it looks below it.
   */
  #complete({ values, end }: Answer): void {
    for (const { at, missing, below } of values) {
      const rest = this.#handOver(missing, this.#isStitched ? { ...at, ...end } : at)
      const awaited = rest.values.filter(({ isApart }) => !isApart)
      this.#complete({ values: [...below, ...awaited], end: awaited.map((value) => value.end).reduce(later, end) })
      for (const value of rest.values.filter(({ isApart }) => isApart))
        this.#complete({ values: [value], end: value.end })
    }
  }

  /** Asks the fields' owners side by side. A field that requires one of the others waits for it. */
  #handOver(fields: readonly Field[], parent: Position): Answer {
    const isBlocked = (field: Field): boolean =>
      this.#required(field).some((required) => fields.some(({ description }) => description === required.description))
    const blocked = fields.filter(isBlocked)
    const ready = fields.filter((field) => !blocked.includes(field))
    // Fields that require each other in a circle are all asked for at once.
    const groups = this.#byOwner(ready.length > 0 ? ready : blocked)
    const first = together(
      groups.map((group) => this.#ask(group, parent)),
      parent,
    )
    if (ready.length === 0 || blocked.length === 0) return first
    return together([first, this.#handOver(blocked, { ...parent, ...first.end })], parent)
  }

  /** Asks one service for fields of one type. */
  #ask(fields: readonly Field[], parent: Position): Answer {
    const service = this.#ownerOf(fields[0] as Field)
    const start = service === LOCAL ? this.#loadRow(fields, parent) : this.#callSubgraph(service, fields, parent)
    const answers = fields.map((field) => this.#follow(field, { ...start, service }))
    return together(answers, start)
  }

  /** Walks a field, and all below it that the same service answers. */
  #follow(field: Field, parent: Position): Answer {
    const path = pathOf(field, parent)
    const args = argumentsOf(field)
    const arrival = parent.service === LOCAL ? this.#calls.addField(field.description, args, parent, path) : parent
    const at: Position = {
      ...parent,
      ...arrival,
      path,
      isInList: parent.isInList || isListType(getNullableType(field.field.type)),
      objects: this.#calls.numberOf(`${parent.objects} ${field.parentType}.${field.field.name}${args}`),
    }

    const selected = this.#withRequired(this.#described(this.selections.under(field)))
    const isOwn = ({ description }: Field): boolean =>
      !description.requires && description.owners.includes(at.service as string)
    const answers = selected.filter(isOwn).map((inner) => this.#follow(inner, at))
    const { values: below, end } = together(answers, at)
    const missing = selected.filter((inner) => !isOwn(inner))
    return { values: [{ at, missing, below, end, isApart: field.description.requires !== undefined }], end }
  }

  #callSubgraph(upstream: string, fields: readonly Field[], parent: Position): Position {
    const { nodes, parentType } = fields[0] as Field
    const call: Pick<ExpectedCall, 'what' | 'times'> =
      parent.service === undefined
        ? { what: this.selections.operation.operation, times: 'once' }
        : { what: `load ${parentType} by key`, times: 'batched' }
    // Stitching merges all that it sends to one subgraph at one time. A plan merges only equal queries.
    const query = findUse(this.#fetches, nodes[0], parentType.name)?.fetch?.whole.query
    const paths = fields.map((field) => pathOf(field, parent))
    const identity = `${upstream} ${parent.cause} ${query}`
    return { ...parent, ...this.#calls.add({ upstream, ...call, fields: paths }, identity, parent) }
  }

  /** A subgraph gives only an object's key. The type's own binding loads its row, if any of the fields needs that. */
  #loadRow(fields: readonly Field[], parent: Position): Position {
    const { parentType } = fields[0] as Field
    const reference = this.graph.fields.get(`${parentType}.${REFERENCE_FIELD}`)
    if (!reference || parent.service === LOCAL || fields.every((field) => this.#needsOnlyKey(field))) return parent
    return { ...parent, ...this.#calls.addField(reference, '', parent, parent.path) }
  }

  #needsOnlyKey(selected: Field): boolean {
    const { parentType, field, binding } = selected.description
    const keys = this.graph.composition?.keys.get(parentType.name) ?? []
    const sent = [
      ...keys.flatMap(({ subgraph, fields }) => (subgraph === LOCAL ? fields.split(/\W+/) : [])),
      ...this.#required(selected).map((required) => required.field.name),
    ]
    if (!binding) return sent.includes(field.name)
    const spellings = sent.flatMap((name) => [name, this.graph.fields.get(`${parentType}.${name}`)?.from?.names?.[0]])
    return binding.dependencies.every(
      ({ scope, path: [name] }) => scope !== 'parent' || (name && spellings.includes(name)),
    )
  }

  /** With those that they require, directly or not, and that the client did not select. */
  #withRequired(fields: readonly Field[]): Field[] {
    const all = [...fields]
    for (const field of all) {
      const isNew = ({ description }: Field): boolean => all.every((known) => known.description !== description)
      all.push(...this.#required(field).filter(isNew))
    }
    return all
  }

  #required({ description: { requires, parentType } }: Field): Field[] {
    return (requires?.selections ?? []).flatMap((node) => {
      if (node.kind !== Kind.FIELD) return []
      const description = this.graph.fields.get(`${parentType}.${nameOf(node)}`)
      return description ? { key: nameOf(node), parentType, field: description.field, nodes: [node], description } : []
    })
  }

  #described(selected: readonly Selected[]): Field[] {
    return selected.flatMap((one) => {
      const description = this.graph.fields.get(`${one.parentType}.${one.field.name}`)
      return description && ++this.#size <= MOST_FIELDS ? { ...one, description } : []
    })
  }

  #byOwner(fields: readonly Field[]): Field[][] {
    const groups = new Map<string, Field[]>()
    for (const field of fields) {
      const name = `${this.#ownerOf(field)} ${field.parentType}`
      groups.set(name, [...(groups.get(name) ?? []), field])
    }
    return [...groups.values()]
  }

  #ownerOf({ description: { owners, parentType, field } }: Field): string {
    if (owners.includes(LOCAL)) return LOCAL
    // A field that an `@interfaceObject` adds has an owner only on its interface.
    const inherited = parentType
      .getInterfaces()
      .flatMap(({ name }) => this.graph.composition?.fields.get(`${name}.${field.name}`)?.owners ?? [])
    return owners[0] ?? inherited[0] ?? LOCAL
  }
}

function together(answers: readonly Answer[], { round, cause }: Moment): Answer {
  return {
    values: answers.flatMap(({ values }) => values),
    end: answers.map(({ end }) => end).reduce(later, { round, cause }),
  }
}

function pathOf({ key }: Selected, parent: Position): string {
  return parent.path ? `${parent.path}.${key}` : key
}

/** The same text for the same arguments, in whatever order they are written. */
function argumentsOf({ nodes }: Selected): string {
  return `(${(nodes[0]?.arguments ?? []).map(print).sort()})`
}
