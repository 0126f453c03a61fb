import { EXIT } from './output.ts'

/** Resolves at the first SIGTERM or SIGINT. A second one ends the process without waiting. */
export function stopSignal(): Promise<void> {
  let firstAt: number | undefined
  return new Promise((resolve) => {
    const onSignal = (): void => {
      firstAt ??= Date.now()
      // Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
      if (Date.now() - firstAt > 500) process.exit(EXIT.problems)
      resolve()
    }
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal)
  })
}

/** A promise that a user's resolver forgot about must not take everyone's requests down with it. */
export function outliveStrayRejections(): void {
  process.on('unhandledRejection', (reason) => console.error('A promise was rejected, and nothing caught it:', reason))
}
