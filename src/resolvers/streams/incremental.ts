import { execute, type ExecutionArgs as IncrementalArgs } from '@graphql-tools/executor'
import type { ExecutionArgs } from 'graphql'
import type { Execution } from '../execution.ts'
import { type OperationResult, partOf, resultOf } from '../operations/result.ts'
import type { Selections } from '../operations/selections.ts'
import { ResultStream } from './result-stream.ts'

/** Runs an operation with `@defer` or `@stream`. Where nothing turns out to be left for later, it gives one plain result. */
export async function runIncrementally(
  args: ExecutionArgs,
  execution: Execution,
  selections: () => Selections,
): Promise<OperationResult | ResultStream> {
  const outcome = await execute(args as IncrementalArgs)
  if (!('initialResult' in outcome)) return resultOf(outcome, execution, selections)
  const { initialResult, subsequentResults } = outcome
  const { deadline } = execution.request
  deadline.on(() => void subsequentResults.return().catch(() => undefined))
  const first = { ...resultOf(initialResult, execution, selections), hasNext: true }

  async function* parts(): AsyncGenerator<OperationResult> {
    yield first
    for (;;) {
      const { done, value } = await deadline.race(subsequentResults.next())
      if (deadline.reason) throw deadline.reason
      if (done) return
      const incremental = value.incremental?.map((part) => partOf(part, execution, selections))
      yield { incremental, hasNext: value.hasNext }
    }
  }
  return new ResultStream(parts(), undefined, true)
}
