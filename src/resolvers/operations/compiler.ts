import {
  type DocumentNode,
  type ExecutionResult,
  GraphQLScalarType,
  GraphQLSchema,
  Kind,
  type NamedTypeNode,
  visit,
} from 'graphql'
import type * as Jit from 'graphql-jit'
import { lazily } from '../../core/lazy.ts'
import type { Fields } from '../../core/values.ts'
import type { Execution } from '../execution.ts'
import type { OperationPlanner, Plans } from '../plan/operation-planner.ts'
import { compiledSize, type DecidingVariables, findDecidingVariables } from './compilable.ts'
import { withConditionsDecided } from './conditions.ts'
import { Selections } from './selections.ts'

export interface Compiled {
  plans: Plans
  run(execution: Execution, variables: Fields): ExecutionResult | Promise<ExecutionResult>
}

const jit = lazily<typeof Jit>('graphql-jit')

const MOST_VARIANTS = 8

/** Every variable is declared to the compiler as this scalar, since graphql-js has already checked its value. */
const CHECKED = new GraphQLScalarType({ name: '_WeftCheckedVariable' })
const CHECKED_TYPE: NamedTypeNode = { kind: Kind.NAMED_TYPE, name: { kind: Kind.NAME, value: CHECKED.name } }

const schemasWithChecked = new WeakMap<GraphQLSchema, GraphQLSchema>()

/**
 * Compiles one operation with graphql-jit, which gets `@skip`, `@include` and left-out input fields wrong in places.
 * So those are decided beforehand, and each outcome that clients ask for is compiled as a variant of its own.
 */
export class OperationCompiler {
  readonly #schema: GraphQLSchema
  readonly #document: DocumentNode
  readonly #planner: OperationPlanner
  readonly #deciding: DecidingVariables | undefined
  readonly #onCompiled: (fields: number) => void
  readonly #variants = new Map<string, Compiled | undefined>()

  /** `document` has one operation. `onCompiled` is told the number of fields in each new variant. */
  constructor(
    schema: GraphQLSchema,
    document: DocumentNode,
    planner: OperationPlanner,
    onCompiled: (fields: number) => void,
  ) {
    this.#planner = planner
    this.#onCompiled = onCompiled
    this.#schema = schema
    this.#document = document
    this.#deciding = findDecidingVariables(schema, document)
  }

  /** The code for these variables, or `undefined` where the interpreter must run. */
  compiledFor(variables: Fields): Compiled | undefined {
    if (!this.#deciding) return undefined
    const { conditions, inputFields, nonNull } = this.#deciding
    if (nonNull.some((name) => variables[name] === null)) return undefined

    let variant = ''
    for (const name of conditions) variant += variables[name] === true ? '1' : '0'
    for (const name of inputFields) variant += variables[name] === undefined ? '0' : '1'
    if (!this.#variants.has(variant) && this.#variants.size < MOST_VARIANTS) {
      this.#variants.set(variant, this.#compile(specialise(this.#document, variables)))
    }
    return this.#variants.get(variant)
  }

  #compile(document: DocumentNode): Compiled | undefined {
    const selections = new Selections(this.#schema, document, {})
    const size = compiledSize(selections)
    const plans = size === undefined ? undefined : this.#planner.plan(selections)
    if (size === undefined || !plans) return undefined
    const { compileQuery, isCompiledQuery } = jit()
    const compiled = compileQuery(withChecked(this.#schema), document, undefined, {
      disablingCapturingStackErrors: true,
    })
    if (!isCompiledQuery(compiled)) return undefined
    this.#onCompiled(size)
    return {
      plans,
      run: (execution, variables) => compiled.query(undefined, execution, variables),
    }
  }
}

function specialise(document: DocumentNode, variables: Fields): DocumentNode {
  return visit(withConditionsDecided(document, variables), {
    ObjectField: ({ value }) =>
      value.kind === Kind.VARIABLE && variables[value.name.value] === undefined ? null : undefined,
    VariableDefinition: (node) => ({ ...node, type: CHECKED_TYPE, defaultValue: undefined }),
  })
}

/** A schema with the same types and one more, so that clients' introspection never shows that one. */
function withChecked(schema: GraphQLSchema): GraphQLSchema {
  let extended = schemasWithChecked.get(schema)
  if (!extended) {
    const config = schema.toConfig()
    extended = new GraphQLSchema({ ...config, types: [...config.types, CHECKED], assumeValid: true })
    schemasWithChecked.set(schema, extended)
  }
  return extended
}
