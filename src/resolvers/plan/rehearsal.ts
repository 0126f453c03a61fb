import { type GraphQLResolveInfo, getArgumentValues } from 'graphql'
import type { Outcome } from '../../core/outcome.ts'
import { type Fields, isMissing } from '../../core/values.ts'
import { Execution } from '../execution.ts'
import type { FieldLayer } from '../field-layers.ts'
import { Wanted } from '../keyed-join.ts'
import { andThen } from '../resolver.ts'
import type { Branches, Step } from './join-plan.ts'

const NO_ARGS: Fields = Object.freeze({})

/** Holds a root field's value back until the joins below it have arrived, so that the executor only has to read. */
export const afterPlannedJoins: FieldLayer = (next) => (parent, args, execution, info) => {
  const value = next(parent, args, execution, info)
  const branches = execution.plan?.get(info.path.key as string)
  if (!branches) return value
  return andThen(
    value,
    (root) => new Promise((resolve) => new Rehearsal(execution, info, () => resolve(root)).start(branches, root)),
  )
}

/**
 * Follows a join plan by running the fields' own resolvers, with every guard, so it makes the calls that they would and no
 * others. Where a value has not arrived it makes no promise: it notes what to wait for, and tries that field again then.
 * Its values, errors and fallbacks are thrown away. The real execution finds them all again, without waiting.
 */
class Rehearsal extends Execution {
  readonly #info: GraphQLResolveInfo
  readonly #onDone: () => void
  readonly #args = new Map<Step, Fields>()
  #awaited: Outcome<unknown> | undefined
  #waiting = 0

  constructor(real: Execution, info: GraphQLResolveInfo, onDone: () => void) {
    super(real.request, real.calls, real.isMutation)
    this.variables = real.variables
    this.fetches = real.fetches
    this.#info = info
    this.#onDone = onDone
  }

  start(branches: Branches, root: unknown): void {
    this.#waiting++
    this.#descend(branches, root)
    this.#arrived()
  }

  override read<Value>(outcome: Outcome<Value>, use: (value: Value) => unknown): unknown {
    if (!outcome.isPending) return use(outcome.value)
    this.#awaited = outcome
    return null
  }

  #descend(branches: Branches, value: unknown, listDepth: number = branches.listDepth): void {
    if (isMissing(value) || value instanceof Error) return
    if (listDepth > 0) {
      if (Array.isArray(value)) for (const item of value) this.#descend(branches, item, listDepth - 1)
      return
    }
    const { steps, memberOf } = branches
    const member = memberOf?.(value, this, this.#info)
    for (const step of steps) if (!memberOf || step.parentType.name === member) this.#take(step, value)
  }

  #take(step: Step, parent: unknown): void {
    let value: unknown
    try {
      value = step.resolve(parent, this.#argsOf(step), this, step.info ?? this.#info)
    } catch {
      return
    }
    const awaited = this.#awaited
    this.#awaited = undefined
    if (awaited) this.#waitFor(awaited, step, parent)
    else if (step.below.steps.length > 0) this.#descend(step.below, value)
  }

  #waitFor(outcome: Outcome<unknown>, step: Step, parent: unknown): void {
    // All parents with one key get the same rows, so one of them waits for all.
    if (outcome instanceof Wanted) {
      if (outcome.awaitedBy === step) return
      outcome.awaitedBy = step
    }
    this.#waiting++
    if (step.below.steps.length === 0) outcome.whenSettled(this.#arrived)
    else this.#takeAgain(outcome, step, parent)
  }

  #takeAgain(outcome: Outcome<unknown>, step: Step, parent: unknown): void {
    outcome.whenSettled(() => {
      this.#take(step, parent)
      this.#arrived()
    })
  }

  readonly #arrived = (): void => {
    if (--this.#waiting === 0) this.#onDone()
  }

  #argsOf(step: Step): Fields {
    if (step.field.args.length === 0) return NO_ARGS
    const args = this.#args.get(step) ?? getArgumentValues(step.field, step.node, this.#info.variableValues)
    this.#args.set(step, args)
    return args
  }
}
