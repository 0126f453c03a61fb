import cluster from 'node:cluster'
import type { DestinationStream } from 'pino'
import { BackgroundWriter } from './background-writer.ts'
import { forTerminal } from './terminal.ts'

/** Where log lines go. */
export interface LogOutput extends DestinationStream {
  /** Resolves once what was written has left the process, or it is clear that it will not. */
  flush?(): Promise<void>
}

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
  const writer = new BackgroundWriter(LARGEST_WRITE)
  let gathered = ''
  let size = 0
  function handOver(): void {
    if (gathered !== '') writer.write(gathered)
    gathered = ''
    size = 0
  }
  const timer = setTimeout(handOver, GATHER_MS).unref()
  process.prependOnceListener('exit', () => writer.endAtOnce(gathered))

  return {
    write(line) {
      const length = cluster.isWorker ? Buffer.byteLength(line) : line.length
      if (size + length > LARGEST_WRITE) handOver()
      if (size === 0) timer.refresh()
      gathered += line
      size += length
    },
    flush() {
      handOver()
      return writer.flush()
    },
  }
}
