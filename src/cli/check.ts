import { inspectConfig } from '../gateway/inspect.ts'
import { printProblem } from './output.ts'
import { unusedDocuments } from './unused-documents.ts'

export async function check({ config }: { config: string }): Promise<void> {
  const inspected = await inspectConfig({ config, purpose: 'check' })
  const warnings = [...inspected.warnings, ...unusedDocuments(inspected)]
  for (const warning of warnings) printProblem(warning)
  const count = warnings.length === 1 ? '1 warning' : `${warnings.length} warnings`
  process.stdout.write(`${config} is valid${warnings.length > 0 ? `, with ${count}` : ''}.\n`)
}
