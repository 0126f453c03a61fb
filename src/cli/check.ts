import { inspectConfig } from '../gateway/inspect.ts'
import { printProblem } from './output.ts'

export async function check({ config }: { config: string }): Promise<void> {
  const { warnings } = await inspectConfig({ config, purpose: 'check' })
  for (const warning of warnings) printProblem(warning)
  const count = warnings.length === 1 ? '1 warning' : `${warnings.length} warnings`
  process.stdout.write(`${config} is valid${warnings.length > 0 ? `, with ${count}` : ''}.\n`)
}
