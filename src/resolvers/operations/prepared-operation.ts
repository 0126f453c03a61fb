import {
  type DocumentNode,
  type ExecutionResult,
  execute,
  type GraphQLFieldResolver,
  type GraphQLSchema,
  getVariableValues,
  type OperationDefinitionNode,
} from 'graphql'
import { WeftError } from '../../core/errors.ts'
import type { ServedRequest } from '../../core/request.ts'
import { type Fields, isPromise } from '../../core/values.ts'
import { type Degraded, Execution } from '../execution.ts'
import { type JoinPlan, planJoins } from '../plan/join-plan.ts'
import { RequestCalls } from '../request-calls.ts'
import { type ClientError, fieldErrors, withEachLimitOnce } from './client-error.ts'
import { compiledSize } from './compilable.ts'
import { type Compiled, OperationCompiler } from './compiler.ts'
import { Selections } from './selections.ts'
import { comparePaths, depthOfNull, settleErrors } from './settle-errors.ts'
import { readVariables, type Variables } from './variables.ts'

/** A GraphQL response, ready to be written as JSON. */
export interface OperationResult {
  data?: Fields | null | undefined
  errors?: ClientError[]
  extensions?: { degraded: Degraded[] }
}

export interface Preparation {
  /** Whether errors must not suggest names from the schema. */
  hideSuggestions: boolean
  plansJoins: boolean
  /** Is told the number of fields each time that code is compiled. */
  onCompiled(fields: number): void
}

/** A document that is seen only once or twice is not worth compiling. */
const INTERPRETED_RUNS = 2

/** One valid operation of one BFF. It is interpreted at first, and compiled once it has proved to be in use. */
export class PreparedOperation {
  readonly schema: GraphQLSchema
  readonly definition: OperationDefinitionNode
  readonly #document: DocumentNode
  readonly #options: Preparation
  #runs = 0
  #compiler: OperationCompiler | undefined

  /** `document` has this operation and its fragments. */
  constructor(
    schema: GraphQLSchema,
    document: DocumentNode,
    definition: OperationDefinitionNode,
    options: Preparation,
  ) {
    this.schema = schema
    this.definition = definition
    this.#document = document
    this.#options = options
  }

  /** Compiles the operation now, with its variables at their defaults or else false, so that its first client need not wait for that. */
  compileAhead(): void {
    const optional = this.definition.variableDefinitions?.filter(({ defaultValue }) => defaultValue) ?? []
    const { coerced } = getVariableValues(this.schema, optional, {})
    const others = (this.definition.variableDefinitions ?? []).map(({ variable }) => [variable.name.value, false])
    this.#runs = INTERPRETED_RUNS
    this.#compiledFor({ ...Object.fromEntries(others), ...coerced })
  }

  get isMutation(): boolean {
    return this.definition.operation === 'mutation'
  }

  readVariables(given: Fields): Variables | ClientError[] {
    return readVariables(this.schema, this.definition.variableDefinitions ?? [], given, this.#options.hideSuggestions)
  }

  /** It never rejects: whatever goes wrong in a field is an error in the result. */
  async run(request: ServedRequest, variables: Variables): Promise<OperationResult> {
    request.operationName = this.definition.name?.value
    const { isMutation } = this
    if (isMutation) request.deadline.outliveClient()
    const execution = new Execution(request, new RequestCalls(request, isMutation), isMutation)
    const { data, errors } = await this.#execute(execution, variables)

    const result: OperationResult = { data }
    if (errors) {
      const selections = new Selections(this.schema, this.#document, variables.coerced)
      result.errors = withEachLimitOnce(settleErrors(fieldErrors(errors, request), data, selections))
    }
    const degraded = execution.degraded.filter(({ path }) => depthOfNull(data, path) === path.length)
    if (degraded.length > 0) result.extensions = { degraded: degraded.sort((a, b) => comparePaths(a.path, b.path)) }
    if (result.errors || result.extensions || this.isMutation) request.freshness?.spoil()
    return result
  }

  #compiledFor(variables: Fields): Compiled | undefined {
    this.#compiler ??= new OperationCompiler(this.schema, this.#document, this.#options.onCompiled)
    return this.#compiler.compiledFor(variables)
  }

  /** The interpreter gains more from a plan than making one costs. The compiler's bound on size holds here too. */
  #planOnce(variables: Fields): JoinPlan | undefined {
    const selections = new Selections(this.schema, this.#document, variables)
    try {
      return compiledSize(selections) === undefined ? undefined : planJoins(selections)
    } catch {
      // A null in @skip or @include, which the interpreter reports.
      return undefined
    }
  }

  #execute(execution: Execution, { given, coerced }: Variables): ExecutionResult | Promise<ExecutionResult> {
    const compiled = this.#runs++ < INTERPRETED_RUNS ? undefined : this.#compiledFor(coerced)
    execution.plan = this.#options.plansJoins ? (compiled ? compiled.plan : this.#planOnce(coerced)) : undefined
    const { id: requestId, log, operationName: operation } = execution.request
    const executor = compiled ? 'compiled' : 'interpreted'
    log.debug({ requestId, operation, executor, isPlanned: execution.plan !== undefined }, 'operation')
    if (compiled) return compiled.run(execution, coerced)
    const { schema } = this
    return execute({ schema, document: this.#document, variableValues: given, contextValue: execution, fieldResolver })
  }
}

/** Reads a property and no more, as compiled code does. What works only at first is refused from the start. */
const fieldResolver: GraphQLFieldResolver<Fields | undefined, Execution> = (parent, _args, _execution, info) => {
  const value = parent?.[info.fieldName]
  if (typeof value !== 'function' && !isPromise(value)) return value
  const cause = new Error(`${info.parentType}.${info.fieldName} is a function or a promise; give the field a resolver`)
  throw new WeftError('INTERNAL', 'Internal error.', { cause })
}
