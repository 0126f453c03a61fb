import { resolve } from 'node:path'
import { Site } from '../core/options/site.ts'
import { ConfigError, Problems } from '../core/problems.ts'
import { redact } from '../core/redact.ts'
import { inspectConfig } from '../gateway/inspect.ts'
import type { PreparedOperation } from '../resolvers/operations/prepared-operation.ts'
import type { ExpectedCall } from '../resolvers/plan/explain.ts'
import { printProblem } from './output.ts'

export async function explain(file: string, { config, bff }: { config: string; bff: string }): Promise<void> {
  const { bffs, loaded, warnings } = await inspectConfig({ config, purpose: 'print', only: [bff] })
  const operations = bffs.get(bff)?.operations
  // The path of the SDL itself may come from a variable that is not set.
  if (!operations) throw new ConfigError(warnings)

  const problems = new Problems()
  const site = new Site({ ...loaded.site.loading, problems }, () => ({ file }))
  const prepared = operations.inFile(resolve(file), site)
  if (prepared.length === 0 && !problems.hasErrors) site.error('this file has no operation')
  if (problems.hasErrors) throw new ConfigError(problems.all)
  for (const warning of warnings) printProblem(warning)
  process.stdout.write(redact(prepared.map(describe).join('\n'), loaded.site.problems.secrets))
}

function describe(operation: PreparedOperation): string {
  const { operation: type, name } = operation.definition
  const calls = operation.expectedCalls()
  const rounds = [...new Set(calls.map(({ round }) => round))]
  const title = `${type}${name ? ` ${name.value}` : ''}: ${counted(calls.length, 'call')} in ${counted(rounds.length, 'round')}`

  const rows = calls.map(cellsOf)
  const widths = [0, 1, 2].map((column) => Math.max(...rows.map((cells) => cells[column]?.length ?? 0)))
  const lines = rows.map((cells) => `  ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`)
  const sections = rounds.map((round, at) =>
    [`Round ${at + 1}`, ...lines.filter((_, row) => calls[row]?.round === round)].join('\n'),
  )
  const note = operation.isStitched
    ? ['This operation is stitched, which may group its calls to subgraphs differently.']
    : []
  return `${[title, ...sections, ...note].join('\n\n')}\n`
}

function cellsOf({ upstream = '(code)', what, times, fields }: ExpectedCall): string[] {
  return [upstream, what, times, fields.join(', ')]
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}
