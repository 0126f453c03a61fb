import cluster from 'node:cluster'
import { once } from 'node:events'
import { writeSync } from 'node:fs'
import { type DestinationStream, destination } from 'pino'
import { forTerminal } from './terminal.ts'

/** Where log lines go. */
export interface LogOutput extends DestinationStream {
  /** Resolves once what was written has left the process, or it is clear that it will not. */
  flush?(): Promise<void>
}

const MOST_BUFFERED_BYTES = 16 * 1024 * 1024
const LONGEST_FLUSH_MS = 1000
/** A write for each line would cost more than a small request does. */
const GATHER_MS = 20
/** Workers share one output, and a pipe keeps a write in one piece only up to 4096 bytes. */
const LARGEST_WRITE = cluster.isWorker ? 4096 : 64 * 1024

let sharedOutput: LogOutput | undefined

/** Standard output, written in the background. Where its reader cannot keep up, lines are dropped, not requests. */
export function standardOutput(): LogOutput {
  if (sharedOutput) return sharedOutput
  const output = backgroundOutput()
  const { isTTY } = process.stdout
  const hasColours = isTTY && process.stdout.hasColors()
  sharedOutput = isTTY ? { ...output, write: (line) => output.write(forTerminal(line, hasColours)) } : output
  return sharedOutput
}

function backgroundOutput(): LogOutput {
  const stream = destination({ dest: 1, sync: false, maxLength: MOST_BUFFERED_BYTES, maxWrite: LARGEST_WRITE })
  let gathered = ''
  let isBehind = false
  stream.on('drain', () => {
    isBehind = false
  })
  function handOver(): void {
    if (gathered === '') return
    isBehind = true
    stream.write(gathered)
    gathered = ''
  }
  const timer = setTimeout(handOver, GATHER_MS).unref()
  process.once('exit', () => writeAtOnce(gathered))

  return {
    write(line) {
      if (gathered.length + line.length > LARGEST_WRITE) handOver()
      if (gathered === '') timer.refresh()
      gathered += line
    },
    async flush() {
      handOver()
      if (isBehind)
        await once(stream, 'drain', { signal: AbortSignal.timeout(LONGEST_FLUSH_MS) }).catch(() => undefined)
    },
  }
}

function writeAtOnce(text: string): void {
  try {
    if (text !== '') writeSync(1, text)
  } catch {
    // Nobody is reading.
  }
}
