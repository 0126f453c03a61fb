import { openGateway } from '../gateway/gateway.ts'
import { printProblem, reportFailure } from './output.ts'
import { stopSignal } from './signals.ts'

/** Files are polled, since events miss a symbolic link that is pointed elsewhere, and most mounted folders. */
const WATCH_MS = 300

interface ServeOptions {
  config: string
  bff?: string[]
  watch?: boolean
  mock?: boolean
}

export async function serve({ config, bff, watch, mock }: ServeOptions): Promise<void> {
  const stopped = stopSignal()
  const opening = openGateway({ config, only: bff, graphiql: watch, isMock: mock, onWarning: printProblem })
  let reloads = 0
  async function reload(): Promise<void> {
    reloads++
    const opened = await opening.catch(() => undefined)
    await opened?.reload().catch((error: unknown) => {
      reportFailure(error)
      process.stderr.write('The reload was refused. The old config is still serving.\n')
    })
    reloads--
  }
  // Without a handler, a SIGHUP during the start would end the process.
  process.on('SIGHUP', reload)
  const gateway = await opening
  if (mock) process.stderr.write('This is a mock: all data is made up, and no upstream is called.\n')
  // A promise that a user's resolver forgot about must not take everyone's requests down with it.
  process.on('unhandledRejection', (reason) => console.error('A promise was rejected, and nothing caught it:', reason))

  const watching = watch ? setInterval(() => reloads === 0 && gateway.hasChangedFiles && reload(), WATCH_MS) : undefined
  try {
    await gateway.listen()
    await stopped
  } finally {
    clearInterval(watching)
    await gateway.close()
  }
}
