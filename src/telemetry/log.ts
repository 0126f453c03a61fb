import cluster from 'node:cluster'
import { once } from 'node:events'
import { type DestinationStream, destination, pino, stdSerializers, stdTimeFunctions } from 'pino'
import type { z } from 'zod'
import type { Logger } from '../core/logger.ts'
import { choice, flag, section } from '../core/options/types.ts'
import { redact } from '../core/redact.ts'

export const logOptions = section({
  level: choice(['info', 'debug', 'warn', 'error', 'silent']).default('info').describe('The least level to write.'),
  access: flag().default(true).describe('Whether to write one line for each request, at level info.'),
})

export type LogOptions = z.output<typeof logOptions>

/** Where log lines go. */
export interface LogOutput extends DestinationStream {
  /** Resolves once what was written has left the process, or it is clear that it will not. */
  flush?(): Promise<void>
}

const MOST_BUFFERED_BYTES = 16 * 1024 * 1024
const LONGEST_FLUSH_MS = 1000

let sharedOutput: LogOutput | undefined

/** Standard output, written in the background. Where its reader cannot keep up, lines are dropped, not requests. */
export function standardOutput(): LogOutput {
  sharedOutput ??= backgroundOutput()
  return sharedOutput
}

function backgroundOutput(): LogOutput {
  // Workers share one output, and a pipe keeps a write in one piece only up to this size.
  const maxWrite = cluster.isWorker ? 4096 : undefined
  const stream = destination({ dest: 1, sync: false, maxLength: MOST_BUFFERED_BYTES, maxWrite })
  let isBehind = false
  stream.on('drain', () => {
    isBehind = false
  })
  return {
    write(line) {
      isBehind = true
      stream.write(line)
    },
    async flush() {
      if (isBehind)
        await once(stream, 'drain', { signal: AbortSignal.timeout(LONGEST_FLUSH_MS) }).catch(() => undefined)
    },
  }
}

/** A logger of JSON lines. `secrets` are cut out of every error that it is given. */
export function createLogger({ level }: LogOptions, output: LogOutput, secrets: ReadonlySet<string>): Logger {
  const err = (error: unknown): unknown => {
    const { type, message, stack } = stdSerializers.err(error instanceof Error ? error : new Error(String(error)))
    return { type, message: redact(message, secrets), stack: redact(stack, secrets) }
  }
  const formatters = { level: (label: string) => ({ level: label }) }
  return pino({ level, base: null, timestamp: stdTimeFunctions.isoTime, formatters, serializers: { err } }, output)
}
