import { print } from 'graphql'
import { ConfigError } from '../core/problems.ts'
import { inspectConfig } from '../gateway/inspect.ts'
import { printProblem } from './output.ts'

export async function schema({ config, bff }: { config: string; bff: string }): Promise<void> {
  const { bffs, warnings } = await inspectConfig({ config, purpose: 'print', only: [bff] })
  const sdl = bffs.get(bff)?.sdl
  // The path of the SDL itself may come from a variable that is not set.
  if (!sdl) throw new ConfigError(warnings)
  for (const warning of warnings) printProblem(warning)
  process.stdout.write(`${print(sdl)}\n`)
}
