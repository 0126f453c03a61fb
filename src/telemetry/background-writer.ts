import { writeSync } from 'node:fs'
import { destination } from 'pino'

const STDOUT = 1
const STDERR = 2
const MOST_BUFFERED_BYTES = 16 * 1024 * 1024
/** sonic-boom would wait 100 ms for a full pipe, in which a busy gateway writes several times what that holds. */
const RETRY_MS = 5
const RETRY_AFTER_FAILURE_MS = 1000
/** How long a flush waits for a reader that takes nothing. */
const PATIENCE_MS = 1000

/** Writes to standard output. Neither a reader that is slow or gone, nor a full disk, holds up a request or the exit. */
export class BackgroundWriter {
  readonly #stream: ReturnType<typeof destination>
  #isBehind = false
  #hasFailed = false
  #retry: NodeJS.Timeout | undefined

  constructor(maxWrite: number) {
    const options = { dest: STDOUT, sync: false, maxLength: MOST_BUFFERED_BYTES, maxWrite, retryEAGAIN: () => false }
    this.#stream = destination(options)
    // pino's own listener would tell of the first error twice.
    this.#stream.removeAllListeners('error').on('error', (error) => this.#tryAgain(error))
    this.#stream.on('drain', () => {
      this.#isBehind = false
      this.#hasFailed = false
    })
  }

  write(text: string): void {
    this.#isBehind = true
    this.#stream.write(text)
  }

  /** Waits for as long as the reader goes on reading. */
  async flush(): Promise<void> {
    if (!this.#isBehind || this.#hasFailed) return
    await new Promise<void>((resolve) => {
      const stop = (): void => {
        clearTimeout(patience)
        this.#stream.off('write', onProgress).off('drain', stop)
        resolve()
      }
      const patience = setTimeout(stop, PATIENCE_MS)
      const onProgress = (bytes: number): unknown => bytes > 0 && patience.refresh()
      this.#stream.on('write', onProgress).on('drain', stop)
    })
  }

  /** For the exit of the process. It writes what it can without waiting. */
  endAtOnce(last: string): void {
    try {
      if (this.#hasFailed) return
      if (this.#isBehind) this.#stream.flushSync()
      if (last !== '') writeSync(STDOUT, last)
    } catch {
      // Nobody is reading.
    } finally {
      // pino would otherwise try to flush it for ever.
      this.#stream.destroy()
    }
  }

  #tryAgain({ code }: NodeJS.ErrnoException): void {
    const isFull = code === 'EAGAIN' || code === 'EBUSY'
    if (!isFull && !this.#hasFailed) complain(`Cannot write the log to standard output: ${code}.\n`)
    this.#hasFailed ||= !isFull
    clearTimeout(this.#retry)
    this.#retry = setTimeout(() => this.#stream.write(''), isFull ? RETRY_MS : RETRY_AFTER_FAILURE_MS).unref()
  }
}

function complain(text: string): void {
  try {
    writeSync(STDERR, text)
  } catch {
    // It has gone the same way.
  }
}
