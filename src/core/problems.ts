import { redact } from './redact.ts'

/** Where something was written. A config given as an object has no lines, so `file` is then the path of keys. */
export interface Place {
  file: string
  line?: number
  column?: number
}

export interface Problem extends Place {
  severity: 'error' | 'warning'
  message: string
}

/** Collects what is wrong while a config loads, so that all of it is reported at once. */
export class Problems {
  /** Every value that was taken from the environment. None is repeated in a problem, an error or a log. */
  readonly secrets = new Set<string>()
  readonly #found = new Map<string, Problem>()

  error(place: Place, message: string): void {
    this.#add({ ...place, severity: 'error', message })
  }

  warn(place: Place, message: string): void {
    this.#add({ ...place, severity: 'warning', message })
  }

  /** File by file, from top to bottom. */
  get all(): Problem[] {
    const problems = [...this.#found.values()].map((found) => ({
      ...found,
      message: redact(found.message, this.secrets),
    }))
    const files = [...new Set(problems.map(({ file }) => file))]
    return problems.sort(
      (a, b) =>
        files.indexOf(a.file) - files.indexOf(b.file) ||
        (a.line ?? 0) - (b.line ?? 0) ||
        (a.column ?? 0) - (b.column ?? 0),
    )
  }

  get hasErrors(): boolean {
    return this.errorCount > 0
  }

  get errorCount(): number {
    return [...this.#found.values()].filter(({ severity }) => severity === 'error').length
  }

  /** One mistake is often met several times: once per BFF, or once per use of a YAML anchor. */
  #add(problem: Problem): void {
    this.#found.set(formatProblem(problem), problem)
  }
}

export function formatPlace({ file, line, column }: Place): string {
  return line === undefined ? file : `${file}:${line}:${column ?? 1}`
}

export function formatProblem(problem: Problem): string {
  return `${formatPlace(problem)}: ${problem.severity === 'warning' ? 'warning: ' : ''}${problem.message}`
}

/** A config was refused. The message has one line for each problem. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError'
  readonly problems: readonly Problem[]

  constructor(problems: readonly Problem[]) {
    super(problems.map(formatProblem).join('\n'))
    this.problems = problems
  }
}

/** The place of a character in a file's text. */
export function placeInText(file: string, text: string, offset: number): Place {
  const lines = text.slice(0, Math.max(offset, 0)).split('\n')
  return { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 }
}

/** A command was given something that the config does not have, such as the name of a BFF. */
export class UsageError extends Error {}

/** A command could not do its work, for reasons that have no place in a config. */
export class CommandFailure extends Error {
  constructor(lines: readonly string[]) {
    super(lines.join('\n'))
  }
}
