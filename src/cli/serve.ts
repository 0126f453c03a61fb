import { openGateway } from '../gateway/gateway.ts'
import { printProblem, reportFailure } from './output.ts'
import { stopSignal } from './signals.ts'

export async function serve({ config, bff }: { config: string; bff?: string[] }): Promise<void> {
  const stopped = stopSignal()
  const gateway = await openGateway({ config, only: bff, onWarning: printProblem })
  process.on('SIGHUP', () => {
    gateway.reload().catch((error: unknown) => {
      reportFailure(error)
      process.stderr.write('The reload was refused. The old config is still serving.\n')
    })
  })
  // A promise that a user's resolver forgot about must not take everyone's requests down with it.
  process.on('unhandledRejection', (reason) => console.error('A promise was rejected, and nothing caught it:', reason))
  try {
    await gateway.listen()
    await stopped
  } finally {
    await gateway.close()
  }
}
