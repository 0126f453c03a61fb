import { getNullableType, isListType, Kind, type SelectionSetNode } from 'graphql'
import { nameOf } from '../../schema/ast.ts'
import { LOCAL } from '../../schema/composition.ts'
import type { FieldDescription, Graph } from '../../schema/graph.ts'
import { REFERENCE_FIELD } from '../../schema/reference.ts'
import { isCalledPerParent } from '../../schema/unbatched-joins.ts'
import type { Selected, Selections } from '../operations/selections.ts'

/** A call that an operation makes, if nothing is cached, refused or missing. */
export interface ExpectedCall {
  /** From 1. The calls of one round run side by side. */
  round: number
  /** `undefined` for a resolver in code, whose calls cannot be foreseen. */
  upstream: string | undefined
  what: string
  times: 'once' | 'batched' | 'for each item'
  /** The paths of the fields that it serves. */
  fields: string[]
}

/** Where the walk stands: who gave the parent, and in which round. */
interface Position {
  source: string | undefined
  round: number
  isInList: boolean
  path: string
}

const MOST_FIELDS = 20_000

export function expectedCalls(
  selections: Selections,
  graph: Graph,
  isCoded: (coordinate: string) => boolean,
): ExpectedCall[] {
  const calls = new Map<string, ExpectedCall>()
  let size = 0

  /** Calls with one `identity` in one round are made as one. */
  function add(call: Omit<ExpectedCall, 'round' | 'fields'>, identity: string, at: Position): Position {
    const round = at.round + 1
    const known = calls.get(`${round} ${identity}`) ?? { ...call, round, fields: [] }
    calls.set(`${round} ${identity}`, known)
    if (!known.fields.includes(at.path)) known.fields.push(at.path)
    return { ...at, round }
  }

  function runLocally(description: FieldDescription, args: string, at: Position): Position {
    const { parentType, field, binding } = description
    const coordinate = `${parentType}.${field.name}`
    const each = at.isInList ? 'for each item' : 'once'
    if (isCoded(coordinate))
      return add({ upstream: undefined, what: `the resolver ${coordinate}`, times: each }, at.path, at)
    if (!binding) return at
    const { batch, upstream, summary, options } = binding
    const isEach = isCalledPerParent(description) || batch?.max === 1
    const identity = isEach || !options.read ? at.path : `${batch?.signature ?? coordinate}${args}`
    return add(
      { upstream: upstream.name, what: summary, times: isEach ? each : batch ? 'batched' : 'once' },
      identity,
      at,
    )
  }

  function handOver(description: FieldDescription, owner: string, at: Position, parentPath: string): Position {
    const { parentType, binding } = description
    const arrived = { ...at, source: owner }
    if (owner === LOCAL) {
      const reference = graph.fields.get(`${parentType}.${REFERENCE_FIELD}`)
      const needsRow = at.source !== undefined && !binding && reference
      return needsRow ? { ...runLocally(reference, '', { ...arrived, path: parentPath }), path: at.path } : arrived
    }
    if (at.source === undefined)
      return add({ upstream: owner, what: selections.operation.operation, times: 'once' }, owner, arrived)
    return add(
      { upstream: owner, what: `load ${parentType} by key`, times: 'batched' },
      `${owner} ${parentType} ${parentPath}`,
      arrived,
    )
  }

  function resolve(description: FieldDescription, args: string, start: Position, parentPath: string): Position {
    const { owners, requires, parentType } = description
    const rounds = requiredFields(requires).map((name) => {
      const required = graph.fields.get(`${parentType}.${name}`)
      return required && !required.requires ? resolve(required, '', start, parentPath).round : start.round + 1
    })
    const ready = { ...start, round: Math.max(start.round, ...rounds) }
    const stays = start.source !== undefined && owners.includes(start.source) && !requires
    const owner = owners.includes(LOCAL) ? LOCAL : (owners[0] ?? interfaceOwner(description, graph))
    const at = stays ? ready : handOver(description, owner, ready, parentPath)
    return at.source === LOCAL ? runLocally(description, args, at) : at
  }

  function walk(selected: Selected, parent: Position): void {
    const description = graph.fields.get(`${selected.parentType}.${selected.field.name}`)
    if (!description || ++size > MOST_FIELDS) return
    const path = parent.path ? `${parent.path}.${selected.key}` : selected.key
    const args = JSON.stringify(selected.nodes[0]?.arguments, (key, value) => (key === 'loc' ? undefined : value))
    const at = resolve(description, args, { ...parent, path }, parent.path)
    const isInList = parent.isInList || isListType(getNullableType(selected.field.type))
    for (const below of selections.under(selected)) walk(below, { ...at, isInList })
  }

  for (const root of selections.root) {
    // Writes run one after the other.
    const earlier = selections.operation.operation === 'mutation' ? [...calls.values()].map(({ round }) => round) : []
    walk(root, { source: undefined, round: Math.max(0, ...earlier), isInList: false, path: '' })
  }
  return [...calls.values()].sort((a, b) => a.round - b.round)
}

function requiredFields(requires: SelectionSetNode | undefined): string[] {
  return requires?.selections.flatMap((node) => (node.kind === Kind.FIELD ? nameOf(node) : [])) ?? []
}

/** A field that an `@interfaceObject` adds has an owner only on its interface. */
function interfaceOwner({ parentType, field }: FieldDescription, { composition }: Graph): string {
  const owners = parentType
    .getInterfaces()
    .flatMap(({ name }) => composition?.fields.get(`${name}.${field.name}`)?.owners ?? [])
  return owners[0] ?? LOCAL
}
