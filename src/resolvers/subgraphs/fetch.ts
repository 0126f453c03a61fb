import { type ArgumentNode, print, type VariableDefinitionNode, visit } from 'graphql'
import { refusal } from '../../core/policy.ts'
import { type Fields, property, setProperty } from '../../core/values.ts'
import type { Access } from '../../schema/access.ts'
import { nameOf } from '../../schema/ast.ts'
import type { Upstream } from '../../upstreams/upstream.ts'
import type { Execution } from '../execution.ts'
import type { SubgraphOperation } from './subgraph-call.ts'

/** Keeps a client's alias apart from the fields that are asked for under their own names. */
export const ALIAS_PREFIX = 'weft_'

export const KEYS_VARIABLE = 'representations'

/** A field as a subgraph is asked for it. */
export interface AskedField {
  name: string
  /** Its key in the subgraph's reply. */
  wireKey: string
  arguments: readonly ArgumentNode[]
  access: Access | undefined
  /** `undefined` for a leaf. */
  below: readonly AskedField[] | undefined
}

/** How a local object is named to a subgraph. */
export interface EntityKey {
  typeName: string
  /** `undefined` where the key is missing. Of a key with several fields, some may be null. */
  of(parent: unknown): unknown
  representation(key: unknown): Fields
}

export interface Target {
  upstream: Upstream
  type: SubgraphOperation['type']
  /** `undefined` for root fields. */
  entity: EntityKey | undefined
  label: string
}

type Written = SubgraphOperation & { variableNames: readonly string[] }

/** Sibling fields that one subgraph answers whole, in one call. Its text is written once, unless it depends on the caller. */
export class Fetch {
  readonly target: Target
  /** With no field refused. */
  readonly whole: Written
  readonly #fields: readonly AskedField[]
  readonly #definitions: readonly VariableDefinitionNode[]
  readonly #isGuarded: boolean

  constructor(target: Target, fields: readonly AskedField[], definitions: readonly VariableDefinitionNode[]) {
    this.target = target
    this.#fields = fields
    this.#definitions = definitions
    this.#isGuarded = fields.some(isGuarded)
    this.whole = this.#write(() => true)
  }

  /** Without the fields that this caller may not read. */
  writtenFor(execution: Execution): Written {
    if (!this.#isGuarded) return this.whole
    const { identity } = execution.request
    return execution.calls.remember(this, () =>
      this.#write(({ access }) => !access || !refusal(access.policy, identity)),
    )
  }

  operationFor(execution: Execution, representations?: readonly Fields[]): SubgraphOperation {
    const { type, query, rootKeys, label, variableNames } = this.writtenFor(execution)
    const variables: Fields = representations ? { [KEYS_VARIABLE]: representations } : {}
    for (const name of variableNames) setProperty(variables, name, property(execution.variables, name))
    return { type, query, rootKeys, label, variables }
  }

  #write(isAllowed: (field: AskedField) => boolean): Written {
    const { type, entity, label } = this.target
    const used = new Set<string>()
    const selection = writeSelection(this.#fields, isAllowed, used)
    const declared = this.#definitions
      .filter(({ variable }) => used.has(nameOf(variable)))
      .map((definition) => print({ ...definition, directives: [] }))

    const variables = entity ? [`$${KEYS_VARIABLE}: [_Any!]!`, ...declared] : declared
    const body = entity
      ? `{ _entities(representations: $${KEYS_VARIABLE}) { ... on ${entity.typeName} ${selection} } }`
      : selection
    const query = `${type}${variables.length > 0 ? `(${variables.join(', ')})` : ''} ${body}`
    const rootKeys = entity ? ['_entities'] : this.#fields.map(({ wireKey }) => wireKey)
    return { type, query, rootKeys, label, variableNames: [...used] }
  }
}

function isGuarded({ access, below }: AskedField): boolean {
  return access !== undefined || (below?.some(isGuarded) ?? false)
}

function writeSelection(
  fields: readonly AskedField[],
  isAllowed: (field: AskedField) => boolean,
  used: Set<string>,
): string {
  const texts = fields.filter(isAllowed).map(({ name, wireKey, arguments: args, below }) => {
    for (const argument of args) visit(argument, { Variable: (node) => void used.add(nameOf(node)) })
    const head = wireKey === name ? name : `${wireKey}: ${name}`
    const call = args.length > 0 ? `${head}(${args.map(print).join(', ')})` : head
    return below ? `${call} ${writeSelection(below, isAllowed, used)}` : call
  })
  return `{ ${[...new Set(texts)].join(' ') || '__typename'} }`
}
