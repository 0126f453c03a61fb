import { importOf } from '../gateway/print-import.ts'
import { printProblem } from './output.ts'

export async function printImport(upstream: string, { config }: { config: string }): Promise<void> {
  const { text, warnings } = await importOf(config, upstream)
  for (const warning of warnings) printProblem(warning)
  process.stdout.write(text)
}
